needs_python <- function() {
  if (nzchar(Sys.getenv("CI"))) pyidid_setup()
  skip_if_not(pyidid_available(), "No Python has pyidid: see ?pyidid_setup")
}

cohort <- function() simulate_cohort("confounded", 600, 3)

quick <- function(formula, data, ...) {
  suppressWarnings(idid(formula, data, learners = "parametric", ...), classes = "pyidid_warning")
}
