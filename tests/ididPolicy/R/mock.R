idid_control <- function(profile, sl_library = "default", outer_folds = 5, inner_folds, rf_trees, rf_nodesize, threads,
                         lgb_rounds, b_points, prob_floor = 0.01, delta_floor = 0.05, surv_floor = 0.02,
                         first_stage_sign = 1, b_extra_times, theta_bound, genoud_population, genoud_generations,
                         genoud_wait) {
  list(library = sl_library, folds = outer_folds, sign = first_stage_sign)
}

# Where the real package would give wrong scores with no error, this stops.
idid_fit_scores <- function(data, events, times, tau, covariates, methods, columns, censor, death,
                            propensity = "default", control = idid_control(), seed, fold_id, learner_env, verbose) {
  uptake <- tapply(data$A, data[c("L", "Z")], mean)
  stopifnot(
    is.data.frame(data), is.character(covariates), covariates %in% names(data), methods %in% c("IPW1", "IPW2", "AIPW"),
    length(covariates) >= 2, seed <= 2145000000,
    is.list(events), length(events) == nrow(data), vapply(events, is.numeric, NA), sum(lengths(events)) > 0,
    data$X > 0, data$X <= tau, unlist(events) > 0, unlist(events) <= rep(data$X, lengths(events)),
    data$delta == (data$J == 1 | data$X == tau), length(times) == 1, times <= tau,
    is.atomic(fold_id), length(fold_id) == nrow(data), length(unique(fold_id)) == control$folds,
    propensity == "logistic", control$library == "SL.idid_cell_glm",
    control$sign == sign(uptake[1, 1] + uptake[2, 2] - uptake[1, 2] - uptake[2, 1])
  )
  recorded <- function(name) utils::read.csv(file.path(Sys.getenv("RECORDED"), paste0(name, ".csv")))
  subjects <- recorded("subjects")
  seen <- recorded("events")
  stopifnot(
    isTRUE(all.equal(data$X, pmin(subjects$X, tau))), data$J == (subjects$delta & subjects$X <= tau),
    match(fold_id, fold_id) == match(subjects$fold, subjects$fold),
    lengths(events) == tabulate(seen$id[seen$time <= tau], nrow(data))
  )
  column <- function(outcome) {
    known <- tau == as.numeric(Sys.getenv("RECORDED_TAU"))
    matrix(if (known) recorded("scores")[[paste(methods, outcome, times, sep = "_")]] else NA_real_, nrow(data))
  }
  list(scores = stats::setNames(list(list(N = column("N"), Y = column("Y"))), methods))
}
