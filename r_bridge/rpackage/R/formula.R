# An R formula as the text that pyidid reads. What would mean something else there is refused by name.

plain_functions <- c(
  exp = "exp", sqrt = "sqrt", abs = "abs", log2 = "log2", log10 = "log10", log1p = "np.log1p", floor = "np.floor",
  ceiling = "np.ceil", sin = "np.sin", cos = "np.cos", tanh = "np.tanh", sign = "np.sign"
)
arithmetic <- c("+" = "+", "-" = "-", "*" = "*", "/" = "/", "^" = "**", "%%" = "%", "%/%" = "//")
comparisons <- c("<", "<=", ">", ">=", "==", "!=")
python_words <- c("True", "False", "None", "and", "or", "not", "in", "is", "if", "else", "np", "contr")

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
  if (is.character(value) && !anyNA(value) && !any(grepl("[\"\\\\\n]", value))) return(paste0("\"", value, "\""))
  unsupported(code)
}

# A part with no column in it, such as a cut-off in the workspace, is worked out by R.
constant <- function(code, scope) {
  names <- all.vars(code)
  if (any(names %in% scope$columns) || !all(vapply(names, exists, NA, envir = scope$env))) return(NULL)
  value <- eval(code, scope$env)
  if (is.function(value)) NULL else value
}

required_constant <- function(code, scope) {
  value <- constant(code, scope)
  if (is.null(value)) unsupported(code, "Give a constant there.") else constant_text(value, code)
}

is_condition <- function(code) {
  name <- function_name(code)
  if (name %in% c("(", "I")) is_condition(code[[2]]) else name %in% c(comparisons, "&", "|", "!", "%in%")
}

# In brackets wherever Python's precedence could differ from R's.
operand <- function(code, scope) {
  text <- value_text(code, scope)
  bare <- !function_name(code) %in% c(names(arithmetic), comparisons, "&", "|", "!", "%in%") && !startsWith(text, "-")
  if (bare) text else paste0("(", text, ")")
}

# NumPy adds conditions as "or", and negates only conditions.
as_number <- function(code, scope) if (is_condition(code)) paste0("(1 * ", operand(code, scope), ")") else operand(code, scope)
as_condition <- function(code, scope) if (is_condition(code)) operand(code, scope) else paste0("(", operand(code, scope), " != 0)")

operator_text <- function(name, parts, scope) {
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
  number <- function(code) if (is_condition(code)) as_number(code, scope) else value_text(code, scope)
  call <- function(name, ...) paste0(name, "(", paste(c(...), collapse = ", "), ")")
  option <- function(name, code, several = FALSE) {
    if (is.null(code)) return(NULL)
    text <- paste(required_constant(code, scope), collapse = ", ")
    paste0(name, "=", if (several) paste0("[", text, "]") else text)
  }
  category <- function(x) call("C", value_text(x, scope))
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
    as.factor = category,
    relevel = function(x, ref) {
      if (is.numeric(constant(ref, scope))) unsupported(ref, "Give relevel() the level's name, in quotes.")
      call("C", value_text(uncategorised(x), scope), call("contr.treatment", required_constant(ref, scope)))
    },
    scale = function(x) call("scale", number(x)),
    poly = function(x, degree = 1, raw = NULL) call("poly", number(x), option("degree", degree), option("raw", raw)),
    bs = function(x, df = NULL, knots = NULL, degree = NULL) {
      call("bs", number(x), option("df", df), option("knots", knots, TRUE), option("degree", degree))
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
  if (name %in% c("(", "!", "&", "|", "%in%", comparisons, names(arithmetic))) return(operator_text(name, parts, scope))
  translate <- translations(scope)[[name]]
  if (name == "ns") unsupported(code, "Use bs().")
  if (is.null(translate) || inherits(try(match.call(translate, code), silent = TRUE), "try-error")) unsupported(code)
  do.call(translate, parts, quote = TRUE)
}

terms_text <- function(code, scope) {
  # A long sum is walked and not recursed into, which would exhaust R's stack.
  later <- character()
  while (function_name(code) == "+" && length(code) == 3) {
    later <- c(terms_text(code[[3]], scope), later)
    code <- code[[2]]
  }
  name <- function_name(code)
  first <- if (is.name(code)) {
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

formula_text <- function(formula, columns) {
  scope <- list(columns = columns, env = environment(formula))
  right <- formula[[length(formula)]]
  parts <- character()
  while (function_name(right) == "|") {
    parts <- c(terms_text(right[[3]], scope), parts)
    right <- right[[2]]
  }
  if (length(formula) == 3 && !is.name(formula[[2]])) {
    unsupported(formula[[2]], "The outcome is one name; follow-up and death go in time = and death =.")
  }
  left <- if (length(formula) == 3) paste0(terms_text(formula[[2]], scope), " ")
  paste0(left, "~ ", paste(c(terms_text(right, scope), parts), collapse = " | "))
}

# These arguments take a condition, such as ~ status == 2, and not terms.
conditions_as_text <- function(options, columns) {
  for (name in intersect(names(options), c("death", "died", "subset"))) {
    given <- options[[name]]
    if (inherits(given, "formula")) {
      options[[name]] <- value_text(given[[length(given)]], list(columns = columns, env = environment(given)))
    }
  }
  options
}
