# An R expression as the text that pyidid reads. What would mean something else there is refused by name.

plain_functions <- c(
  exp = "exp", sqrt = "sqrt", abs = "abs", log2 = "log2", log10 = "log10", log1p = "np.log1p", floor = "np.floor",
  ceiling = "np.ceil", sin = "np.sin", cos = "np.cos", tanh = "np.tanh", sign = "np.sign"
)
arithmetic <- c("+" = "+", "-" = "-", "*" = "*", "/" = "/", "^" = "**", "%%" = "%", "%/%" = "//")
comparisons <- c("<", "<=", ">", ">=", "==", "!=")
python_words <- c("True", "False", "None", "and", "or", "not", "in", "is", "if", "else", "np", "contr")

# As a column, any of these would be an ordinary covariate, which is not what it asks for.
specials <- c(
  cluster = "Add it as a term of its own to the model's formula, or give cluster =.",
  frailty = "There are no random effects. For errors that respect the groups, write cluster() in its place.",
  strata = "There are no strata. To adjust for the groups, write factor() in its place.",
  offset = "Leave it out: follow-up goes in time =, and for a rate give endpoint = \"rate\".",
  tt = "Covariates are those at baseline. Leave tt() off."
)

shown <- function(code) paste(deparse(code), collapse = " ")

function_name <- function(code) if (is.call(code)) sub("^(base|stats|splines)::", "", shown(code[[1]])) else ""

unsupported <- function(code, remedy = "Compute it as a column first.") {
  refuse("`", shown(code), "` cannot be used in a formula here. ", remedy)
}

column_text <- function(name) {
  plain <- grepl("^[A-Za-z][A-Za-z0-9_.]*$", name) && !sub("[.].*", "", name) %in% python_words
  if (plain) name else paste0("`", gsub("`", "``", name, fixed = TRUE), "`")
}

constant_text <- function(value, code) {
  if (is.logical(value) && !anyNA(value)) return(ifelse(value, "True", "False"))
  if (is.numeric(value) && all(is.finite(value))) {
    return(ifelse(as.numeric(sprintf("%.15g", value)) == value, sprintf("%.15g", value), sprintf("%.17g", value)))
  }
  if (inherits(value, c("Date", "factor"))) value <- as.character(value)
  if (is.character(value) && !anyNA(value) && !any(grepl("[\r\n]", value))) {
    return(sprintf("\"%s\"", gsub("([\"\\\\])", "\\\\\\1", value)))
  }
  unsupported(code)
}

# A part with no column in it, such as a cut-off in the workspace, is worked out by R.
constant <- function(code, scope) {
  names <- all.vars(code)
  if (any(names %in% names(scope$data)) || !all(vapply(names, exists, NA, envir = scope$env))) return(NULL)
  value <- eval(code, scope$env)
  if (is.function(value) || is.language(value)) NULL else value
}

required_constant <- function(code, scope) {
  value <- constant(code, scope)
  if (is.null(value)) unsupported(code, "Give a constant there.") else constant_text(value, code)
}

is_condition <- function(code) {
  name <- function_name(code)
  if (name %in% c("(", "I")) is_condition(code[[2]]) else name %in% c(comparisons, "&", "|", "!", "%in%")
}

# The column that the code is, or NULL.
column_of <- function(code, scope) {
  if (function_name(code) %in% c("(", "I")) return(column_of(code[[2]], scope))
  if (is.name(code)) scope$data[[as.character(code)]]
}

is_logical <- function(code, scope) is_condition(code) || is.logical(column_of(code, scope))

# In brackets wherever Python's precedence could differ from R's.
operand <- function(code, scope) {
  text <- value_text(code, scope)
  bare <- !function_name(code) %in% c(names(arithmetic), comparisons, "&", "|", "!", "%in%") && !startsWith(text, "-")
  if (bare) text else paste0("(", text, ")")
}

# NumPy adds conditions as "or", and negates only conditions.
as_number <- function(code, scope) {
  counted <- is_condition(code) || (isTRUE(scope$condition) && is_logical(code, scope))
  if (counted) paste0("(1 * ", operand(code, scope), ")") else operand(code, scope)
}
as_condition <- function(code, scope) if (is_condition(code)) operand(code, scope) else paste0("(", operand(code, scope), " != 0)")

# Where only R knows what a comparison of labels means, R tries it on each, and Python is given those that pass.
labels_text <- function(name, parts, scope) {
  side <- Position(function(part) inherits(column_of(part, scope), c("factor", "character")), parts)
  bound <- if (!is.na(side)) constant(parts[[3 - side]], scope)
  if (is.null(bound) || (name == "%in%" && side == 2)) return(NULL)
  values <- column_of(parts[[side]], scope)
  codes <- attr(values, "codes")
  if (is.null(codes) && name %in% c("==", "!=", "%in%")) return(NULL)
  code <- as.call(c(as.name(name), parts))
  if (is.null(codes) && !is.ordered(values) && (is.factor(values) || !is.character(bound))) {
    unsupported(code, "R would compare text, or give NA. Make the column numbers, or an ordered factor.")
  }
  if (length(bound) > 1 && name != "%in%") unsupported(code, "Use %in% for several values.")
  tried <- if (is.null(codes)) unique(values[!is.na(values)]) else codes
  if (!length(tried)) return(NULL)
  passes <- do.call(name, if (side == 1) list(tried, bound) else list(bound, tried))
  if (anyNA(passes)) unsupported(code, "It is NA in R: compare with one of the factor's levels.")
  labels <- level_names(if (is.null(codes)) as.character(tried) else names(codes))[passes]
  paste0("np.isin(", operand(parts[[side]], scope), ", [", toString(constant_text(sort(labels), code)), "])")
}

operator_text <- function(name, parts, scope) {
  labels <- if (name %in% c(comparisons, "%in%")) labels_text(name, parts, scope)
  if (!is.null(labels)) return(labels)
  if (name == "(") return(paste0("(", value_text(parts[[1]], scope), ")"))
  if (name == "!") return(paste(as_condition(parts[[1]], scope), "== False"))
  if (name == "%in%") {
    return(paste0("(", operand(parts[[1]], scope), " == ", required_constant(parts[[2]], scope), ")", collapse = " | "))
  }
  side <- if (name %in% comparisons) operand else if (name %in% c("&", "|")) as_condition else as_number
  sides <- vapply(parts, side, "", scope)
  symbol <- if (name %in% names(arithmetic)) arithmetic[[name]] else name
  if (length(sides) == 1) paste0(symbol, sides) else paste(sides[1], symbol, sides[2])
}

# Each takes the R function's own arguments. Any other argument is refused.
translations <- function(scope) {
  number <- function(code) {
    if (is.factor(column_of(code, scope))) unsupported(code, "It is a factor, where a number is needed.")
    if (is_condition(code)) as_number(code, scope) else value_text(code, scope)
  }
  counted <- function(x) {
    if (!is_logical(x, scope) && !is.numeric(column_of(x, scope))) unsupported(x, "Convert it in the data first.")
    call("I", number(x))
  }
  call <- function(name, ...) paste0(name, "(", paste(c(...), collapse = ", "), ")")
  option <- function(name, code, several = FALSE) {
    if (is.null(code)) return(NULL)
    text <- paste(required_constant(code, scope), collapse = ", ")
    paste0(name, "=", if (several) paste0("[", text, "]") else text)
  }
  category <- function(x, levels = NULL) call("C", value_text(x, scope), option("levels", levels, TRUE))
  uncategorised <- function(x) if (function_name(x) %in% c("factor", "as.factor") && length(x) == 2) x[[2]] else x
  c(lapply(plain_functions, function(name) function(x) call(name, number(x))), list(
    I = function(x) call("I", value_text(x, scope)),
    log = function(x, base = NULL) {
      if (is.null(base)) call("log", number(x)) else call("I", paste(call("log", number(x)), "/", call("log", number(base))))
    },
    round = function(x, digits = 0) call("np.round", number(x), required_constant(digits, scope)),
    pmin = function(x, y) call("np.minimum", number(x), number(y)),
    pmax = function(x, y) call("np.maximum", number(x), number(y)),
    ifelse = function(test, yes, no) call("np.where", as_condition(test, scope), number(yes), number(no)),
    factor = category,
    as.factor = function(x) category(x),
    as.numeric = counted,
    relevel = function(x, ref) {
      if (is.numeric(place <- constant(ref, scope))) {
        # A number is the level's place, and not its name.
        values <- column_of(uncategorised(x), scope)
        ref <- if (length(values)) levels(if (is.name(x)) values else factor(values))[place]
        if (length(ref) != 1 || is.na(ref)) unsupported(place, "Give relevel() the name of a level, and not its place.")
      }
      call("C", value_text(uncategorised(x), scope), call("contr.treatment", required_constant(ref, scope)))
    },
    scale = function(x) call("scale", number(x)),
    poly = function(x, degree = 1, raw = NULL) call("poly", number(x), option("degree", degree), option("raw", raw)),
    bs = function(x, df = NULL, knots = NULL, degree = NULL) {
      call("bs", number(x), option("df", df), option("knots", knots, TRUE), option("degree", degree))
    },
    ns = function(x, df = NULL, knots = NULL, Boundary.knots = NULL) {
      call("ns", number(x), option("df", df), option("knots", knots, TRUE), option("bounds", Boundary.knots, TRUE))
    },
    columns = function(...) call("columns", unlist(lapply(list(...), required_constant, scope)))
  ))
}

value_text <- function(code, scope) {
  name <- function_name(code)
  value <- if (name != "columns") constant(code, scope)
  if (length(value) > 1) unsupported(code, "Put it in the data as a column.")
  if (length(value)) return(constant_text(value, code))
  if (is.name(code)) return(column_text(as.character(code)))
  parts <- as.list(code)[-1]
  if (name == "~") unsupported(code, "In R, ~ makes a formula. For 'not' write !, as in I(!male).")
  if (name %in% c("(", "!", "&", "|", "%in%", comparisons, names(arithmetic))) return(operator_text(name, parts, scope))
  if (sub("^survival::", "", name) %in% names(specials)) unsupported(code, specials[[sub("^survival::", "", name)]])
  translate <- translations(scope)[[name]]
  if (is.null(translate) || inherits(try(match.call(translate, code), silent = TRUE), "try-error")) unsupported(code)
  do.call(translate, parts, quote = TRUE)
}
