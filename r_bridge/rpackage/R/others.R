# Other outcomes and negative controls. Each result keeps its Python object, for its plot and for the report.

outcomes <- function(fit, events, by, ...) ask(fit, "outcomes", with_categories(events, by), by, ...)
negative_controls <- function(fit, events, by, ...) ask(fit, "negative_controls", with_categories(events, by), by, ...)

result_handle <- function(result) {
  if (!is_live(list(handle = attr(result, "handle")))) refuse("This result was restored from a file. Compute it again.")
  attr(result, "handle")
}

print.pyidid_result <- function(x, ...) {
  if (is.data.frame(x)) return(NextMethod())
  cat(attr(x, "text"), "\n", sep = "")
  invisible(x)
}

# A part of a result is plain, since the plot is of the whole.
`[.pyidid_result` <- function(x, ...) {
  part <- structure(NextMethod(), handle = NULL, text = NULL)
  oldClass(part) <- setdiff(oldClass(part), "pyidid_result")
  part
}

plot.pyidid_result <- function(x, y, ..., file = NULL) {
  show_picture(call_python(result_handle(x), "plot", list(...)), file)
  invisible(x)
}
