# The functions that start an analysis, and their settings.

idid <- function(formula, data, t = NULL, treatment = "A", treated = NULL, time = "X", death = "delta", events = NULL,
                 id = "id", missing = "error", outside = "error", method = NULL, reference = NULL, policy = NULL,
                 learners = NULL, search = "native", safety = "auto", maximize = FALSE, smooth = NULL, cluster = NULL,
                 weights = NULL, folds = 5, seed = 0, n_jobs = -1, labels = NULL, unit = NULL, control = NULL,
                 propensity = NULL, endpoint = "count", subset = NULL, na.action = NULL, trends = NULL,
                 stopped = NULL, updates = NULL, arms = NULL) {
  here <- environment()
  call <- match.call()
  supplied <- setdiff(names(call)[-1], "subset")
  codes <- lapply(stats::setNames(nm = supplied), function(name) do.call(substitute, list(as.name(name), here)))
  given <- read_arguments(codes, function(k) get(supplied[k], here), if (!missing(data)) data, parent.frame())
  fit <- analyse("idid", given, codes, substitute(subset), parent.frame())
  fit$formula <- kept_formula(formula, names(data))
  call$formula <- if (is.character(formula)) formula else fit$formula
  fit$call <- call
  fit$covariates <- covariate_names(given[c("formula", "policy")], names(given$data))
  if (is.data.frame(given$data)) fit$stamp <- stamp(given$data[fit[["used"]], , drop = FALSE], fit[["covariates"]])
  fit$drops <- identical(given[["missing"]], "drop") ||
    (!is.null(given[["na.action"]]) && na_action_name(given$na.action) != "na.fail")
  fit
}

from_intervals <- function(data, ...) {
  frame <- environment()
  codes <- as.list(substitute(list(...)))[-1]
  given <- stats::setNames(lapply(seq_along(codes), function(k) {
    is_column <- isTRUE(names(codes)[k] %in% c("id", "start", "stop", "status", "died"))
    column_or(eval(call("...elt", k), frame), codes[[k]], if (is_column) names(data))
  }), names(codes))
  name <- if (is.data.frame(data)) surv_named(data, given[c("start", "stop", "status")])
  if (!is.null(name)) given[c("start", "stop", "status")] <- paste0(name, c(".start", ".stop", ".status"))
  tables <- call_python(NULL, "from_intervals", c(list(data), given), data)
  stats::setNames(tables, c("data", "events", "updates")[seq_along(tables)])
}

mean_count <- function(data, events, ..., subset = NULL) {
  given <- c(list(data = data, events = events), read_dots(environment(), data, parent.frame()))
  analyse("mean_count", given, match.call(), substitute(subset), parent.frame())
}

placebo <- function(formula, data, ..., subset = NULL) {
  given <- c(list(formula = formula, data = data), read_dots(environment(), data, parent.frame()))
  analyse("placebo", given, match.call(), substitute(subset), parent.frame())
}

simulate_cohort <- function(design = "paper", n = 2500, seed = 0) pyidid_call("simulate", design, n, seed)
idid_power <- function(effect, n, ...) pyidid_call("power", effect, n, ...)
sample_size <- function(effect, power = 0.8, ...) pyidid_call("sample_size", effect, power, ...)
load_rule <- function(path) pyidid_call("load", path.expand(path))

setting <- function(name) function(...) structure(list(name = name, options = list(...)), class = "pyidid_setting")

Behavioural <- setting("Behavioural")
Control <- setting("Control")
Learners <- setting("Learners")
NativeSearch <- setting("NativeSearch")
PointsSearch <- setting("PointsSearch")
Rgenoud <- setting("Rgenoud")
TreeSearch <- setting("TreeSearch")
Weighted <- function(by = "cost", death = 0) setting("Weighted")(by = by, death = death)
DaysLost <- function(length = "days") setting("DaysLost")(length = length)
