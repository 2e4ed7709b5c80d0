# What R users give in place of a plain column's name: a vector, a Surv, haven's labelled codes, and subset =.

column_roles <- c("treatment", "time", "death", "id", "cluster", "weights", "folds", "propensity", "by")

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
with_surv <- function(given) {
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
  if (!"time" %in% names(given) || identical(given[["time"]], name)) given$time <- paste0(name, ".time")
  given$death <- paste0(name, ".status")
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
  arms <- if (is.character(given[["treated"]]) && is.na(suppressWarnings(as.numeric(given$treated[1])))) {
    if (is.null(given[["treatment"]])) "A" else given$treatment
  }
  c(unlist(terms), arms, if (is.character(given[["by"]])) given$by)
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

# `written` is the user's call, and `subset` unevaluated code, to be read in the data and then in `env`.
analyse <- function(name, given, written, subset, env) {
  if (!is.data.frame(given[["data"]])) return(call_python(NULL, name, given))
  given$subset <- chosen_rows(subset, given$data, env)
  for (role in intersect(column_roles, names(given))) {
    if (is.atomic(given[[role]]) && length(given[[role]]) > 1) given <- with_vector(given, role, written[[role]])
  }
  given <- with_surv(given)
  given$data <- with_categories(given$data, category_names(given))
  call_python(NULL, name, given, given$data)
}
