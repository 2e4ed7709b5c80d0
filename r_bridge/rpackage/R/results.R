# Results that print and plot as in Python. Each is also the data frame or list of its values.

as_result <- function(value, text, handle = NULL, plots = FALSE) {
  python <- list(text = text, handle = handle, plots = plots, value = value)
  structure(value, python = python, class = c("pyidid_result", oldClass(value)))
}

plain_result <- function(x) {
  attr(x, "python") <- NULL
  oldClass(x) <- setdiff(oldClass(x), "pyidid_result")
  x
}

# Python's text and plot are of the values that it sent, and say nothing of any that were changed since.
is_unchanged <- function(x) identical(plain_result(x), attr(x, "python")$value)

with_value <- function(result, value) {
  python <- attr(result, "python")
  as_result(value, python$text, python$handle, python$plots)
}

result_to_python <- function(x) {
  python <- attr(x, "python")
  if (is_unchanged(x) && is_live(python)) python$handle else to_python(plain_result(x))
}

print.pyidid_result <- function(x, ...) {
  # Release 0.2.0 saved a list's text as an attribute of its own.
  text <- if (is_unchanged(x) && !...length()) attr(x, "python")$text else if (!is.data.frame(x)) attr(x, "text")
  if (is.null(text)) print(plain_result(x), ...) else cat(text, "\n", sep = "")
  invisible(x)
}

`[.pyidid_result` <- function(x, ...) plain_result(NextMethod())

all.equal.pyidid_result <- function(target, current, ...) all.equal(plain_result(target), plain_result(current), ...)

compare_proxy.pyidid_result <- function(x, path = "x") list(object = plain_result(x), path = path)

plot.pyidid_result <- function(x, y, ..., file = NULL) {
  python <- attr(x, "python")
  if (!isTRUE(python$plots) || !is_unchanged(x)) {
    if (is.data.frame(x)) return(invisible(if (missing(y)) plot(plain_result(x), ...) else plot(plain_result(x), y, ...)))
    refuse("This result has no plot, or was changed since it was computed. Print it, or plot the fit.")
  }
  if (!is_live(python)) refuse("This result was restored from a file. Compute it again.")
  show_picture(call_python(python$handle, "plot", list(...)), file)
  invisible(x)
}
