# Finding Python, and calling it.

state <- new.env()
environment_name <- "r-pyidid"

refuse <- function(..., class = "pyidid_input_error") {
  stop(errorCondition(paste0(...), class = c(class, "pyidid_error")))
}

has_pyidid <- function(python) {
  code <- "import importlib.util as u, sys; sys.exit(u.find_spec('pyidid') is None)"
  # -P keeps a folder named pyidid in the working directory from passing for the package.
  nzchar(python) && file.exists(python) && system2(python, c("-P", "-c", shQuote(code)), FALSE, FALSE) == 0
}

own_python <- function() {
  program <- if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python"
  file.path(path.expand(reticulate::virtualenv_root()), environment_name, program)
}

install_python_package <- function(source, python) {
  base <- c(python, Sys.which(c("python3", "python")))
  base <- base[nzchar(base)][1]
  if (is.na(base)) refuse("No Python was found. Install Python 3.11 or later, or name it with python =.")
  if (!file.exists(own_python())) system2(base, c("-m", "venv", shQuote(dirname(dirname(own_python())))))
  source <- if (file.exists(source)) normalizePath(source) else source
  extras <- c("python-docx", "openpyxl", "duckdb", "pyarrow", "sqlglot")
  if (system2(own_python(), c("-m", "pip", "install", "--quiet", shQuote(source), extras)) != 0) {
    refuse("pip could not install ", source, "; its message is above. pyidid needs Python 3.11 or later.")
  }
  own_python()
}

find_python <- function(python) {
  chosen <- c(python, Sys.getenv("RETICULATE_PYTHON"))
  chosen <- chosen[nzchar(chosen)]
  tried <- if (length(chosen)) chosen[1] else c(own_python(), Sys.which(c("python3", "python")))
  found <- Find(has_pyidid, tried)
  if (is.null(found)) {
    refuse(
      "The Python package pyidid is not in ", paste(tried[nzchar(tried)], collapse = " or "), ". Run ",
      "pyidid_setup(source = \"path/to/pyidid\") to install it, or pyidid_setup(python = ...) to name its Python."
    )
  }
  found
}

attach_python <- function() {
  # Python looks in the working directory first, where a folder named pyidid would hide the package.
  before <- setwd(tempdir())
  on.exit(setwd(before))
  if (!reticulate::py_module_available("pyidid.from_r")) {
    refuse(
      "This session's Python, ", reticulate::py_config()$python, ", has no pyidid, or one too old for this ",
      "package. Upgrade it, or restart R and call pyidid_setup() first."
    )
  }
  module <- reticulate::import("pyidid.from_r")
  functions <- new.env(parent = asNamespace("stats"))
  run <- function(name, arguments) answer(do.call(functions[[name]], lapply(arguments, from_python)))
  version <- function(name) if (requireNamespace(name, quietly = TRUE)) format(utils::packageVersion(name)) else ""
  eval(parse(text = module$attach(run, version), encoding = "UTF-8"), functions)
  state$module <- module
}

pyidid_setup <- function(python = NULL, source = NULL) {
  if (!is.null(source)) python <- install_python_package(source, python)
  if (!reticulate::py_available()) {
    # reticulate lets this variable override use_python().
    Sys.setenv(RETICULATE_PYTHON = find_python(python))
  } else if (!is.null(python) && normalizePath(dirname(python)) != normalizePath(dirname(reticulate::py_exe()))) {
    refuse("Python has already started as ", reticulate::py_exe(), ". Restart R and call pyidid_setup() first.")
  }
  if (is.null(state$module)) attach_python()
  invisible(reticulate::py_exe())
}

pyidid_available <- function() !inherits(try(pyidid_setup(), silent = TRUE), "try-error")

# What a function that Python has called back sends in reply.
answer <- function(value) {
  tryCatch(list(value = to_python(as.vector(value))), error = function(error) list(error = conditionMessage(error)))
}

# The data's columns with none of its rows, which is what a fit needs to read a later formula.
template_of <- function(data) {
  lapply(data, function(values) {
    if (!is.factor(values)) return(utils::head(values, 0))
    structure(factor(NULL, ordered = is.ordered(values)), codes = attr(values, "codes"))
  })
}

call_python <- function(owner, name, arguments = list(), data = NULL) {
  if (is.null(state$module)) pyidid_setup()
  named <- if (is.null(names(arguments))) logical(length(arguments)) else nzchar(names(arguments))
  known <- if (inherits(owner, "pyidid_fit")) owner
  row_names <- if (!is.data.frame(data)) known$row_names else if (has_row_names(data)) attr(data, "row.names")
  rows <- if (is.data.frame(data)) nrow(data) else known[["rows"]]
  data <- if (is.data.frame(data)) data else known$template
  options <- to_python(conditions_as_text(arguments[named], data), data, row_names)
  reply <- state$module$call(to_python(owner), name, to_python(unname(arguments[!named]), data, row_names), options)
  for (text in unlist(reply$warnings)) warning(warningCondition(text, class = "pyidid_warning"))
  if (!is.null(reply$error)) refuse(reply$error, class = reply$class)
  for (note in setdiff(unlist(reply$value[["notes"]]), unlist(reply$warnings))) message(note)
  result <- from_python(reply$value, row_names)
  if (inherits(result, "pyidid_fit")) {
    result[c("template", "rows", "row_names", "formula")] <- list(template_of(data), rows, row_names, known$formula)
    result$na.action <- known[["na.action"]]
    result <- with_factor(result, known[["rule"]][["factor"]])
  }
  result
}

has_row_names <- function(data) !identical(attr(data, "row.names"), seq_len(nrow(data)))

pyidid_call <- function(.name, ...) {
  given <- list(...)
  first <- Position(is.data.frame, given)
  if (is.na(first)) return(call_python(NULL, .name, given))
  data <- given[[first]]
  whole <- .name %in% c("claims.baseline_table", "learn_policy")
  formula <- if (is.null(given[["formula"]])) list(formula = Find(function(each) inherits(each, "formula"), given))
  given[[first]] <- with_categories(data, if (whole) names(data) else category_names(c(given, formula)))
  call_python(NULL, .name, given, given[[first]])
}
