# What R users give in place of a plain column's name: a vector, a Surv, haven's labelled codes, and subset =.

column_roles <- c("treatment", "time", "death", "id", "cluster", "weights", "folds", "propensity", "stopped", "by")

# The names that code looks up, which the w of d$w is not.
free_names <- function(code) {
  if (!is.call(code)) return(if (is.name(code)) as.character(code))
  parts <- if (function_name(code) %in% c("$", "@")) list(code[[2]]) else as.list(code)[-1]
  unlist(lapply(parts, free_names))
}

# A bare name is the column, unless the workspace has a value of that name that could be meant: NULL, the name of a
# column, a vector, or where `others` are allowed, anything but a function. `value` is evaluated only here.
column_or <- function(value, code, columns, others = FALSE) {
  if (!is.name(code) || !as.character(code) %in% columns) return(value)
  found <- tryCatch(value, error = function(error) identity)
  names_columns <- is.character(found) && all(tolower(found) %in% tolower(columns))
  is_vector <- is.atomic(found) && length(found) > 1
  meant <- is.null(found) || names_columns || is_vector || inherits(found, "formula") || (others && !is.function(found))
  if (meant) found else as.character(code)
}

# `codes` are the arguments as written, and `value_of(k)` evaluates one where it was written. As in coxph(), a call
# such as Surv(X, delta) means the data's columns, whatever the workspace holds, unless it gives a name or a number.
read_arguments <- function(codes, value_of, data, env) {
  read <- function(k) {
    code <- codes[[k]]
    if (is.name(code) && isTRUE(names(codes)[k] %in% c(column_roles, "reference"))) {
      return(column_or(value_of(k), code, names(data), names(codes)[k] %in% c("folds", "propensity", "reference")))
    }
    uses_columns <- isTRUE(names(codes)[k] %in% column_roles) && is.data.frame(data) && is.call(code) &&
      any(free_names(code) %in% names(data))
    if (!uses_columns) return(value_of(k))
    plain <- tryCatch(suppressWarnings(value_of(k)), error = function(error) list(NA, NA))
    if (!inherits(plain, "Surv") && (length(plain) <= 1 || inherits(plain, "formula"))) plain else eval(code, data, env)
  }
  stats::setNames(lapply(seq_along(codes), function(k) {
    tryCatch(read(k), error = function(error) {
      refuse("In ", names(codes)[k], ": ", conditionMessage(error), ". Check its spelling against the data's columns.")
    })
  }), names(codes))
}

# The same for the ... of a function whose frame is `frame`.
read_dots <- function(frame, data, env) {
  codes <- as.list(substitute(list(...), frame))[-1]
  read_arguments(codes, function(k) eval(call("...elt", k), frame), data, env)
}

# A vector becomes a column. `code` is how the user wrote it, which may name a column that it already is.
with_vector <- function(given, role, code) {
  data <- given$data
  value <- given[[role]]
  if (NROW(value) != nrow(data)) {
    refuse(role, " has ", NROW(value), " values, but the data have ", nrow(data), " rows. Give one a row, or a column's name.")
  }
  if (is.name(code) && as.character(code) %in% names(data) && !identical(data[[as.character(code)]], value)) {
    refuse("In ", role, ": ", as.character(code), " is a column, and another vector too. A column's name goes in quotes.")
  }
  named <- intersect(c(all.vars(code), if (role == "id") "id"), names(data))
  name <- Find(function(name) identical(data[[name]], value), named)
  if (is.null(name)) {
    name <- utils::tail(make.unique(c(names(data), role)), 1)
    given$data[[name]] <- value
  }
  given[[role]] <- name
  given
}

surv_named <- function(data, names) {
  Find(function(name) is.character(name) && length(name) == 1 && inherits(data[[name]], "Surv"), names)
}

# A Surv column S reaches Python as S.time and S.status.
with_surv <- function(given, written) {
  name <- surv_named(given$data, given[c("time", "death")])
  if (is.null(name)) return(given)
  if (attr(given$data[[name]], "type") != "right") {
    refuse(
      "'", name, "' is a Surv of type ", attr(given$data[[name]], "type"), ", but follow-up must be ",
      "Surv(time, died). For start-stop rows use from_intervals()."
    )
  }
  if (identical(given[["time"]], name) && !is.null(given[["death"]]) && !identical(given[["death"]], name)) {
    refuse("'", name, "' already says who died. Leave death out.")
  }
  # The user's own column serves where it is the same, so that it is known not to be from baseline.
  part <- function(which) {
    is_same <- function(own) {
      values <- given$data[[own]]
      (is.numeric(values) || is.logical(values)) && identical(as.double(values), as.double(given$data[[name]][, which]))
    }
    named <- intersect(c(all.vars(written[["time"]]), all.vars(written[["death"]])), names(given$data))
    c(Find(is_same, named), paste0(name, ".", which))[1]
  }
  if (!"time" %in% names(given) || identical(given[["time"]], name)) given$time <- part("time")
  given$death <- part("status")
  given
}

# Codes become a factor if each has a label, as they do when pyidid reads the file. The factor remembers them.
as_categories <- function(values, always = FALSE) {
  codes <- sort(attr(values, "labels"))
  plain <- without_labels(values)
  present <- unique(plain[!is.na(plain)])
  if (!always && (!all(present %in% codes) || all(present %in% 0:1))) return(values)
  codes <- c(codes[codes %in% present], stats::setNames(nm = setdiff(present, codes)))
  structure(factor(names(codes)[match(plain, codes)], unique(names(codes))), codes = codes)
}

with_categories <- function(data, names, always = FALSE) {
  for (name in intersect(names, names(data))) {
    if (inherits(data[[name]], "haven_labelled")) data[[name]] <- as_categories(data[[name]], always)
  }
  data
}

# The columns that stand as terms or groups by themselves. Anywhere else a labelled code means its number, as in R.
category_names <- function(given) {
  formulas <- c(given[c("formula", "policy", "covariates")], if (inherits(given[["reference"]], "pyidid_setting")) {
    given$reference$options["terms"]
  })
  terms <- lapply(Filter(Negate(is.null), formulas), function(formula) {
    if (is.character(formula)) formula <- tryCatch(stats::as.formula(formula), error = function(error) ~ 1)
    if (inherits(formula, "formula")) bare_names(formula_parts(formula)[[1]])
  })
  named <- c(given[["treated"]], unlist(given[["arms"]]))
  arms <- if (is.character(named) && is.na(suppressWarnings(as.numeric(named[1])))) {
    if (is.null(given[["treatment"]])) "A" else given$treatment
  }
  c(unlist(terms), arms, if (is.character(given[["by"]])) given$by)
}

# A fit's grouping: a column's name, or a vector, which goes as a table of one column named as the user wrote it.
grouping <- function(fit, by, code, categories = TRUE) {
  columns <- if (inherits(fit, "pyidid_fit")) names(fit$template)
  by <- tryCatch(column_or(by, code, columns), error = function(error) {
    refuse(conditionMessage(error), ". Name a column of the fitted data, or give a value for each row, as in d$age > 65.")
  })
  if (!is.atomic(by) || length(by) <= 1 || !inherits(fit, "pyidid_fit") || is.null(fit[["rows"]])) return(by)
  if (NROW(by) != fit$rows) {
    refuse(
      "The grouping has ", NROW(by), " values, but the data had ", fit$rows, " rows. Give one for each, ",
      "with any that the fit left out, or a column's name."
    )
  }
  name <- if (function_name(code) == "$") as.character(code[[3]]) else if (is.language(code)) shown(code) else "by"
  table <- list2DF(stats::setNames(list(by), name))
  if (categories) with_categories(table, name) else table
}

# As in lm(): a condition, in which NA means no, or rows by number or name.
chosen_rows <- function(code, data, env) {
  rows <- tryCatch(eval(code, data, env), error = function(error) refuse("In subset: ", conditionMessage(error), "."))
  if (inherits(rows, "formula")) rows <- eval(rows[[length(rows)]], data, environment(rows))
  if (is.null(rows)) return(NULL)
  if (is.logical(rows) && length(rows) %in% c(1, nrow(data))) return(rep_len(rows %in% TRUE, nrow(data)))
  if (is.character(rows)) rows <- match(rows, row.names(data))
  fits <- is.numeric(rows) && !anyNA(rows) && !anyDuplicated(rows) && all(abs(rows) <= nrow(data))
  if (!fits || (any(rows < 0) && any(rows > 0))) {
    refuse("subset must be true or false for each row, as in subset = age >= 65, or list rows of the data once each.")
  }
  seq_len(nrow(data)) %in% seq_len(nrow(data))[rows]
}

# As for coxph(), cluster(site) in the formula is cluster = site.
with_cluster <- function(given) {
  if (!inherits(given[["formula"]], "formula")) return(given)
  formula <- plain_formula(given$formula)
  found <- list()
  without <- function(code) {
    name <- function_name(code)
    if (name %in% c("cluster", "survival::cluster") && length(code) == 2) {
      found <<- c(found, code[[2]])
      return(NULL)
    }
    if (!name %in% c("+", "|") || length(code) != 3 || !"cluster" %in% all.names(code)) return(code)
    sides <- lapply(as.list(code)[-1], without)
    if (name == "|") sides <- lapply(sides, function(side) if (is.null(side)) 1 else side)
    Reduce(function(left, right) call(name, left, right), Filter(Negate(is.null), sides))
  }
  rest <- without(formula[[length(formula)]])
  if (!length(found)) return(given)
  if (length(found) > 1 || !is.null(given[["cluster"]])) refuse("Give the clusters once: as cluster() or as cluster =.")
  formula[[length(formula)]] <- if (is.null(rest)) 1 else rest
  is_column <- is.name(found[[1]]) && as.character(found[[1]]) %in% names(given$data)
  given$cluster <- if (is_column) as.character(found[[1]]) else tryCatch(
    eval(found[[1]], given$data, environment(formula)),
    error = function(error) refuse("In cluster(): ", conditionMessage(error), ".")
  )
  given$formula <- formula
  given
}

missing_by <- c(na.omit = "drop", na.exclude = "drop", na.fail = "error")

na_action_name <- function(action) {
  name <- Find(function(name) identical(action, name) || identical(action, getExportedValue("stats", name)), names(missing_by))
  if (is.null(name)) refuse("na.action must be na.omit, na.exclude or na.fail. To keep such rows, give missing = \"indicate\".")
  name
}

# `written` is the user's call, and `subset` unevaluated code, to be read in the data and then in `env`.
analyse <- function(name, given, written, subset, env) {
  if (!is.data.frame(given[["data"]])) return(call_python(NULL, name, given))
  action <- if (!is.null(given[["na.action"]])) na_action_name(given$na.action)
  if (!is.null(action)) {
    if (!is.null(given[["missing"]]) && given$missing != missing_by[[action]]) refuse("na.action and missing disagree. Give one.")
    given$missing <- missing_by[[action]]
  }
  given$na.action <- NULL
  given <- with_cluster(given)
  given$subset <- chosen_rows(subset, given$data, env)
  # A chance for each arm is no column.
  chances <- given[["propensity"]]
  if (is.atomic(chances) && length(chances) > 1 && length(chances) == length(given[["arms"]])) given$propensity <- as.list(chances)
  for (role in intersect(column_roles, names(given))) {
    if (is.atomic(given[[role]]) && length(given[[role]]) > 1) given <- with_vector(given, role, written[[role]])
  }
  given <- with_surv(given, written)
  given$data <- with_categories(given$data, category_names(given))
  result <- call_python(NULL, name, given, given$data)
  if (!inherits(result, "pyidid_fit")) return(result)
  result <- with_factor(result, given$data[[c(given[["treatment"]], "A")[1]]])
  if (!identical(given[["missing"]], "drop")) return(result)
  omitted <- setdiff(if (is.null(given[["subset"]])) seq_len(nrow(given$data)) else which(given$subset), result$used)
  if (length(omitted)) {
    kind <- if (identical(action, "na.exclude")) "exclude" else "omit"
    result$na.action <- structure(omitted, names = row.names(given$data)[omitted], class = kind)
  }
  result
}
