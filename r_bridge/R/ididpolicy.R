# Run the authors' package, ididPolicy, on the exported data: `Rscript ididpolicy.R`.
# Its scores are set beside those of pyidid's learners = "reference", which fits the same models.

settings <- as.list(read("settings"))
if (!is.na(settings$ididpolicy_obstacle)) {
  stop("ididPolicy cannot be given this fit: ", settings$ididpolicy_obstacle, ".", call. = FALSE)
}
if (!requireNamespace("ididPolicy", quietly = TRUE)) {
  stop("ididPolicy is not installed. It is in Ritoban1/iDID-optimal-survival-AIM-1 on GitHub.", call. = FALSE)
}

exported <- read("data")
events <- read("events")
folds <- read("folds")$fold
calls <- read("ididpolicy_calls")
ours <- read("reference_scores")
method <- toupper(settings$ididpolicy_method)
covariates <- as.character(colnames(numbered(exported, "W")))

compare <- function(k) {
  call <- calls[k, ]
  # The export is cut at the last horizon, and ididPolicy wants it cut at this call's.
  data <- exported[c("id", covariates, "Z", "L", "A")]
  data$X <- pmin(exported$X, call$tau)
  data$J <- as.integer(exported$J == 1 & exported$X <= call$tau)
  data$delta <- as.integer(data$J == 1 | exported$X >= call$tau)
  seen <- events[events$time <= call$tau, ]
  control <- ididPolicy::idid_control(
    sl_library = "SL.idid_cell_glm", outer_folds = max(folds), first_stage_sign = call$first_stage_sign,
    prob_floor = settings$clip, delta_floor = settings$first_stage_floor, surv_floor = settings$survival_floor
  )
  fit <- ididPolicy::idid_fit_scores(
    data = data, events = unname(split(as.numeric(seen$time), factor(seen$id, levels = data$id))),
    times = call$t, tau = call$tau, covariates = covariates, methods = method, propensity = "logistic",
    control = control, seed = settings$ididpolicy_seed, fold_id = folds, verbose = FALSE
  )
  mine <- ours[ours$call == k, ]
  both <- data.frame(
    t = call$t, id = data$id, N_pyidid = mine$N, N_ididPolicy = fit$scores[[method]]$N[, 1],
    Y_pyidid = mine$Y, Y_ididPolicy = fit$scores[[method]]$Y[, 1]
  )
  describe <- function(a, b) {
    c(pyidid = mean(a), ididPolicy = mean(b), largest_difference_in_SDs = max(abs(a - b)) / max(sd(a), 1e-12))
  }
  cat("\n", method, " scores at t = ", call$t, ", tau = ", call$tau, ":\n", sep = "")
  print(head(both[-1]), row.names = FALSE)
  cat("\nTheir means:\n")
  print(rbind(count = describe(mine$N, both$N_ididPolicy), survival = describe(mine$Y, both$Y_ididPolicy)))
  if (call$pooled) cat("pyidid pools this many censoring times, so expect differences near 0.01 SD.\n")
  if (call$opposite_sign) {
    cat("The first stage has the other sign for", call$opposite_sign, "people, whose scores may differ.\n")
  }
  both
}
side_by_side <- do.call(rbind, lapply(seq_len(nrow(calls)), compare))
