# The functions that start an analysis, and their settings.

idid <- function(formula, data, t = NULL, treatment = "A", treated = NULL, time = "X", death = "delta", events = NULL,
                 id = "id", missing = "error", outside = "error", method = "aipw", reference = NULL, policy = NULL,
                 learners = NULL, search = "native", safety = NULL, maximize = FALSE, smooth = FALSE, cluster = NULL,
                 weights = NULL, folds = 5, seed = 0, n_jobs = -1, labels = NULL, unit = NULL, control = NULL) {
  here <- environment()
  supplied <- names(match.call())[-1]
  given <- lapply(stats::setNames(nm = supplied), function(name) {
    tryCatch(get(name, here), error = function(error) {
      refuse("In ", name, ": ", conditionMessage(error), ". A column's name goes in quotes.")
    })
  })
  call_python(NULL, "idid", given, given$data)
}

from_intervals <- function(data, ...) {
  stats::setNames(call_python(NULL, "from_intervals", list(data, ...), data), c("data", "events"))
}

simulate_cohort <- function(design = "paper", n = 2500, seed = 0) pyidid_call("simulate", design, n, seed)
mean_count <- function(data, events, ...) pyidid_call("mean_count", data, events, ...)
placebo <- function(formula, data, ...) pyidid_call("placebo", formula, data, ...)
idid_power <- function(effect, n, ...) pyidid_call("power", effect, n, ...)
sample_size <- function(effect, power = 0.8, ...) pyidid_call("sample_size", effect, power, ...)
load_rule <- function(path) pyidid_call("load", path.expand(path))

setting <- function(name) function(...) structure(list(name = name, options = list(...)), class = "pyidid_setting")

Behavioural <- setting("Behavioural")
Control <- setting("Control")
Learners <- setting("Learners")
NativeSearch <- setting("NativeSearch")
Rgenoud <- setting("Rgenoud")
TreeSearch <- setting("TreeSearch")
