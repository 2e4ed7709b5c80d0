# An R formula as the text that pyidid reads: its parts, and the terms in them.

terms_text <- function(code, scope) {
  # A long sum is walked and not recursed into, which would exhaust R's stack.
  later <- character()
  while (function_name(code) == "+" && length(code) == 3) {
    later <- c(terms_text(code[[3]], scope), later)
    code <- code[[2]]
  }
  name <- function_name(code)
  refuse_bracketed_parts(code, scope)
  first <- if (length(scope$as_factors) && shown(unbracketed(code)) %in% scope$as_factors) {
    paste0("C(", if (is.name(code)) column_text(as.character(code)) else as_number(unbracketed(code), scope), ")")
  } else if (is.name(code)) {
    if (identical(code, quote(.))) "." else column_text(as.character(code))
  } else if (is.numeric(code)) {
    format(code)
  } else if (name == "(" && !is_condition(code)) {
    paste0("(", terms_text(code[[2]], scope), ")")
  } else if (name %in% c("+", "-", "*", ":", "/", "^", "%in%")) {
    sides <- vapply(as.list(code)[-1], terms_text, "", scope)
    symbol <- if (name == "^") "**" else name
    if (length(sides) == 1) paste0(symbol, sides) else paste(sides[1], symbol, sides[2])
  } else if (is_condition(code) && name != "I") {
    paste0("I(", value_text(code, scope), ")")
  } else {
    value_text(code, scope)
  }
  paste(c(first, later), collapse = " + ")
}

# A Formula, or a terms object, without the methods that change what length() and [[ mean.
plain_formula <- function(formula) {
  attributes(formula) <- list(class = "formula", .Environment = environment(formula))
  formula
}

unbracketed <- function(code) if (function_name(code) == "(") unbracketed(code[[2]]) else code

split_at_bars <- function(code) if (function_name(code) == "|") c(split_at_bars(code[[2]]), code[[3]]) else list(code)

# The covariates, and any instrument and period.
formula_parts <- function(formula) {
  formula <- plain_formula(formula)
  split_at_bars(formula[[length(formula)]])
}

# The names that stand as terms, or in interactions, with no function round them.
bare_names <- function(code) {
  found <- character()
  while (function_name(code) %in% c("+", "-", "*", ":", "/", "^", "%in%", "(")) {
    if (length(code) == 3) found <- c(bare_names(code[[3]]), found)
    code <- code[[2]]
  }
  if (function_name(code) == "relevel") code <- code[[2]]
  c(if (is.name(code)) as.character(code), found)
}

# update() on a formula brackets all its parts, and may have lost a change on the way. So they are never unwrapped.
refuse_bracketed_parts <- function(code, scope) {
  if (function_name(code) != "(") return()
  code <- unbracketed(code)
  if (!function_name(code) %in% c("|", "||")) return()
  is_flag <- function(side) {
    values <- column_of(side, scope)
    is_condition(side) || (scope$parts_are_clear && !is.null(values) && all(values %in% c(0, 1, NA, TRUE, FALSE)))
  }
  if (!all(vapply(split_at_bars(code), is_flag, NA))) {
    refuse(
      "`(", shown(code), ")` has a bar inside brackets. If update() put them there, use update() on the fit, or on ",
      "a Formula::Formula, which keeps the instrument apart. For a random effect use cluster =, and for 'or' write I(a | b)."
    )
  }
}

# R takes TRUE and FALSE as a factor's levels, which differs from a number only in an interaction that lacks a margin.
logicals_as_factors <- function(code, scope) {
  if (!any(c(":", "/", "%in%", "-") %in% all.names(code))) return(NULL)
  table <- tryCatch(attr(stats::terms(eval(call("~", code))), "factors"), error = function(error) NULL)
  if (!length(table)) return(NULL)
  whole <- lapply(rownames(table)[rowSums(table == 2) > 0], str2lang)
  vapply(Filter(function(each) is_logical(each, scope), whole), shown, "")
}

# A Surv() is never evaluated here, since it would recode the status, or make it NA, out of Python's sight.
outcome_text <- function(code, scope) {
  if (function_name(code) %in% c("Surv", "survival::Surv")) {
    parts <- as.list(code)[-1]
    if (identical(parts[["type"]], "right")) parts[["type"]] <- NULL
    given <- vapply(parts, value_text, "", c(scope, condition = TRUE))
    if (!is.null(names(parts))) given <- paste0(names(parts), ifelse(nzchar(names(parts)), "=", ""), given)
    return(paste0("Surv(", paste(given, collapse = ", "), ")"))
  }
  if (!is.name(code)) unsupported(code, "The outcome is a column's name, or Surv(time, status).")
  values <- column_of(code, scope)
  if (!inherits(values, "Surv")) return(terms_text(code, scope))
  if (attr(values, "type") != "right") {
    unsupported(code, paste0("It is a Surv of type ", attr(values, "type"), ". For start-stop rows use from_intervals()."))
  }
  parts <- vapply(paste0(as.character(code), c(".time", ".status")), column_text, "")
  paste0("Surv(", parts[1], ", ", parts[2], ")")
}

formula_text <- function(formula, data) {
  formula <- plain_formula(formula)
  parts <- formula_parts(formula)
  scope <- list(data = data, env = environment(formula), parts_are_clear = length(parts) > 1 || length(formula) == 2)
  left <- if (length(formula) == 3) paste0(outcome_text(formula[[2]], scope), " ")
  covariates <- terms_text(parts[[1]], c(scope, list(as_factors = logicals_as_factors(parts[[1]], scope))))
  paste0(left, "~ ", paste(c(covariates, vapply(parts[-1], terms_text, "", scope)), collapse = " | "))
}

# These arguments take a condition, such as ~ status == 2, and not terms.
conditions_as_text <- function(options, data) {
  for (name in intersect(names(options), c("death", "died", "subset"))) {
    given <- options[[name]]
    if (inherits(given, "formula")) {
      scope <- list(data = data, env = environment(given), condition = TRUE)
      options[[name]] <- value_text(plain_formula(given)[[length(plain_formula(given))]], scope)
    }
  }
  options
}
