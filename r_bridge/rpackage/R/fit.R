# What a fit answers. It keeps its summary, estimates and rule in R, so that those outlive the Python object.

is_live <- function(fit) reticulate::py_available() && !reticulate::py_is_null_xptr(fit$handle)

ask <- function(.fit, .name, ...) {
  if (!inherits(.fit, "pyidid_fit")) refuse("Give a fit from idid(), not ", class(.fit)[1], ".")
  if (!is_live(.fit)) {
    refuse(
      "This fit was restored from a file, which keeps its summary, estimates and rule but not its scores. ",
      "Run idid() again with the same data and seed to get the same fit back."
    )
  }
  call_python(.fit, .name, list(...))
}

has_many_arms <- function(rule) !is.null(rule[["arms"]])

# Rules among several treatments answer with the levels of a treatment that was a factor.
with_factor <- function(fit, treatment) {
  if (!is.factor(treatment) || !has_many_arms(fit$rule)) return(fit)
  fit$rule$factor <- fit$verdict$rule$factor <- unname(treatment[0])
  fit
}

# What a fit has in Python, such as fit$effect, beside its own elements.
`$.pyidid_fit` <- function(x, name) {
  own <- unclass(x)
  if (name %in% names(own)) return(own[[name]])
  if (name %in% own$estimates$term) {
    return(`row.names<-`(own$estimates[own$estimates$term == name, names(own$estimates) != "term"], NULL))
  }
  if (name %in% c("effect", "survival_effect") && has_many_arms(own$rule)) {
    refuse(
      name, " is about one treatment against one other, and this fit has more. See tidy(fit), or choose two, as in ",
      "between(fit, \"", own$rule$arms[2], "\", \"", own$rule$arms[1], "\")$", name, "."
    )
  }
  if (name %in% names(own$glance)) return(own$glance[[name]])
  if (name %in% c("coef", "coefficients")) return(own$rule$coef)
  if (name %in% c("scores", "effects", "diagnostics", "reference")) return(ask(x, name))
  own[[name, exact = FALSE]]
}

`[[.pyidid_fit` <- function(x, i, ...) {
  own <- unclass(x)
  answered <- c(own$estimates$term, "coef", "coefficients", "scores", "effects", "diagnostics", "reference")
  if (is.character(i) && length(i) == 1 && i %in% answered) `$.pyidid_fit`(x, i) else own[[i, ...]]
}

print.pyidid_fit <- function(x, ...) {
  cat(x$text, "\n", sep = "")
  invisible(x)
}
print.pyidid_rule <- print.pyidid_fit
print.pyidid_verdict <- print.pyidid_fit
print.summary.pyidid_fit <- print.pyidid_fit

summary.pyidid_fit <- function(object, ...) {
  # A fit that an earlier release saved prints its whole summary.
  structure(list(text = c(object[["summary"]], object$text)[1], estimates = object$estimates), class = "summary.pyidid_fit")
}

coef.pyidid_fit <- function(object, ...) object$rule$coef
coef.pyidid_rule <- function(object, ...) object$coef
nobs.pyidid_fit <- function(object, ...) object$glance$nobs
glance.pyidid_fit <- function(x, ...) x$glance
effects.pyidid_fit <- function(object, ...) ask(object, "effects")

confint.pyidid_fit <- function(object, parm, level = 0.95, ...) {
  table <- as.matrix(object$estimates[c("estimate", "se", "lower", "upper")])
  ends <- if (identical(level, 0.95)) t(table[, 3:4]) else pyidid_call("intervals", table, level = level)
  ends <- matrix(ends, ncol = 2, byrow = TRUE)
  dimnames(ends) <- list(object$estimates$term, paste(100 * c(1 - level, 1 + level) / 2, "%"))
  if (missing(parm)) return(ends)
  if (is.character(parm) && !all(parm %in% rownames(ends))) {
    refuse("Intervals exist for ", toString(rownames(ends)), ". A rule's coefficients have none: see stability().")
  }
  ends[parm, , drop = FALSE]
}

tidy.pyidid_fit <- function(x, conf.level = 0.95, ...) {
  ends <- unname(confint(x, level = conf.level))
  table <- data.frame(
    term = x$estimates$term, estimate = x$estimates$estimate, std.error = x$estimates$se,
    p.value = x$estimates$p_value, conf.low = ends[, 1], conf.high = ends[, 2]
  )
  rows <- nrow(table) + seq_along(coef(x))
  coefs <- coef(x)
  terms <- if (is.matrix(coefs)) paste0(colnames(coefs)[col(coefs)], ": ", rownames(coefs)[row(coefs)]) else names(coefs)
  if (length(rows)) table[rows, c("term", "estimate")] <- list(paste0("coef[", terms, "]"), as.vector(coefs))
  table
}

predict.pyidid_rule <- function(object, newdata, type = c("decision", "label"), ...) {
  if (missing(newdata)) refuse("Give newdata: a fit keeps no copy of its data in R.")
  rule <- if (inherits(object, "pyidid_fit")) object$rule else object
  newdata <- with_categories(newdata, rule[["categories"]], always = TRUE)
  given <- call_python(object, "predict", list(newdata, labels = match.arg(type) == "label", ...))
  codes <- match(given, level_names(levels(rule[["factor"]])))
  if (is.null(rule[["factor"]]) || anyNA(codes)) return(given)
  structure(codes, levels = levels(rule$factor), class = class(rule$factor))
}

predict.pyidid_fit <- function(object, newdata, type = c("decision", "label", "effect"), ...) {
  type <- match.arg(type)
  if (missing(newdata)) refuse("Give newdata: a fit keeps no copy of its data in R.")
  answer_for <- function(rows) {
    if (type != "effect") return(predict.pyidid_rule(object, rows, type, ...))
    categories <- names(Filter(is.factor, object$template))
    ask(object, "predict_effect", with_categories(rows, categories, always = TRUE))
  }
  if (!isTRUE(object[["drops"]]) || !is.data.frame(newdata)) return(answer_for(newdata))
  # As for lm(), a fit that dropped incomplete rows gives NA for them. A blank in a flag that is "Y" or blank is no gap.
  needed <- as.list(newdata)[tolower(names(newdata)) %in% tolower(object[["covariates"]])]
  gaps <- lapply(Filter(function(values) !identical(unique(as.character(values[!is.na(values)])), "Y"), needed), is.na)
  rows <- which(!Reduce(`|`, gaps, logical(nrow(newdata))))
  if (length(rows) %in% c(0, nrow(newdata))) return(answer_for(newdata))
  tryCatch(answer_for(newdata), pyidid_input_error = function(error) {
    unname(answer_for(newdata[rows, , drop = FALSE]))[match(seq_len(nrow(newdata)), rows)]
  })
}

# The columns that the terms of these formulas name.
covariate_names <- function(formulas, columns) {
  named <- lapply(Filter(Negate(is.null), formulas), function(formula) {
    if (is.character(formula)) formula <- tryCatch(stats::as.formula(formula), error = function(error) ~ 1)
    if (inherits(formula, "formula")) all.vars(formula_parts(formula)[[1]])
  })
  columns[columns %in% unlist(named) | tolower(columns) %in% tolower(setdiff(unlist(named), columns))]
}

# One number that changes with these columns' values but not with the rows' order, and holds no patient's data.
stamp <- function(data, columns) {
  key <- numeric(nrow(data))
  for (values in as.list(data)[intersect(columns, names(data))]) {
    if (!is.atomic(values) || NCOL(values) != 1) next
    if (is.character(values) || is.factor(values)) {
      levels <- unique(values <- enc2utf8(as.character(values)))
      sums <- vapply(lapply(levels, charToRaw), function(bytes) sum(as.integer(bytes) * sqrt(1 + seq_along(bytes))), 0)
      values <- sums[match(values, levels)]
    }
    values <- as.double(unclass(values))
    key <- sin(3 * key + 1 + replace(values, !is.finite(values), exp(1)))
  }
  sum(sort(key))
}

fitted.pyidid_fit <- function(object, ...) do.call(augment, list(object, ...), envir = parent.frame())$.decision

augment.pyidid_fit <- function(x, data = NULL, newdata = NULL, ...) {
  rows <- seq_len(NROW(newdata))
  if (is.null(newdata)) {
    if (is.null(data)) data <- tryCatch(eval(x[["call"]]$data, parent.frame()), error = function(error) NULL)
    if (!is.data.frame(data) || is.null(x[["used"]]) || nrow(data) != x[["rows"]]) {
      refuse("A fit keeps no copy of its data in R. Give the data that it was fitted to as data =, or any as newdata =.")
    }
    if (!is.null(x[["stamp"]]) && abs(stamp(data[x$used, , drop = FALSE], x[["covariates"]]) - x$stamp) > 1e-7) {
      refuse(
        "The values of ", toString(x[["covariates"]]), " are not those that were fitted. Give the data as they were ",
        "as data =, or these as newdata =."
      )
    }
    shown <- sort(c(x$used, if (inherits(x[["na.action"]], "exclude")) x$na.action))
    newdata <- data[shown, , drop = FALSE]
    rows <- match(x$used, shown)
  }
  place <- match(seq_len(nrow(newdata)), rows)
  known <- newdata[rows, , drop = FALSE]
  newdata$.decision <- predict(x, known)[place]
  if (is_live(x) && !has_many_arms(x$rule)) newdata$.effect <- predict(x, known, type = "effect")[place]
  newdata
}

show_picture <- function(picture, file) {
  if (!is.null(file)) return(call_python(picture$handle, "savefig", list(path.expand(file))))
  # A colour that reads as NA is transparent black, which these opaque pictures do not have.
  pixels <- readBin(picture$pixels, "integer", picture$width * picture$height)
  grid::grid.newpage()
  grid::grid.raster(structure(pixels, dim = c(picture$height, picture$width), class = "nativeRaster", channels = 4L))
}

plot.pyidid_fit <- function(x, y = "rule", ..., kind = y, by = NULL, file = NULL) {
  by <- grouping(x, by, substitute(by), identical(kind, "subgroups"))
  picture <- if (is.null(by)) ask(x, "plot", kind, ...) else ask(x, "plot_by", kind, by, ...)
  show_picture(picture, file)
  invisible(x)
}

verdict <- function(fit) {
  # A fit saved before there were verdicts has none, and `ask` says how to get one.
  if (!inherits(fit, "pyidid_fit") || is.null(fit[["verdict"]])) ask(fit, "verdict")
  structure(fit$verdict, class = "pyidid_verdict")
}

# dplyr and data.table have a between() too, which is still meant for anything but a fit.
between <- function(fit, arm, comparator, ...) {
  others <- setdiff(utils::find("between", mode = "function"), "package:pyidid")
  if (length(others) && (missing(fit) || !inherits(fit, "pyidid_fit"))) {
    call <- sys.call()
    call[[1]] <- get("between", others[1])
    return(eval(call, parent.frame()))
  }
  ask(fit, "between", arm, comparator, ...)
}

relearn <- function(fit, ...) ask(fit, "relearn", ...)
as_started <- function(fit) ask(fit, "as_started")
at_landmark <- function(fit, t) ask(fit, "at", t)
scores <- function(fit) ask(fit, "scores")
values <- function(fit) ask(fit, "values")
evaluate <- function(fit, rule, against = NULL) ask(fit, "evaluate", rule, against = against)
gain_over <- function(fit, rule) ask(fit, "gain_over", rule)
subgroups <- function(fit, by = NULL) ask(fit, "subgroups", grouping(fit, by, substitute(by)))
benefit_groups <- function(fit, k = 4) ask(fit, "benefit_groups", k)
effect_curve <- function(fit, covariate) ask(fit, "effect_curve", grouping(fit, covariate, substitute(covariate), FALSE))
heterogeneity <- function(fit) ask(fit, "heterogeneity")
overidentification <- function(fit) ask(fit, "overidentification")
sensitivity <- function(fit, ...) ask(fit, "sensitivity", ...)
stability <- function(fit, resamples = 200) ask(fit, "stability", resamples)
diagnostics <- function(fit) ask(fit, "diagnostics")
cross_check <- function(fit, search = "rgenoud") ask(fit, "cross_check", search)
report <- function(fit, path, ...) invisible(ask(fit, "report", path.expand(path), ...))
export_r <- function(fit, folder) invisible(ask(fit, "export_r", path.expand(folder)))
save_rule <- function(fit, path) invisible(call_python(fit, "save", list(path.expand(path))))

tradeoff <- function(fit, margins = NULL) {
  result <- ask(fit, "tradeoff", margins)
  with_value(result, result$table)
}

robust_interval <- function(fit, survival = FALSE) {
  result <- ask(fit, "robust_interval", survival = survival)
  ends <- matrix(as.double(unlist(result$pieces)), 2)
  with_value(result, data.frame(lower = ends[1, ], upper = ends[2, ]))
}
