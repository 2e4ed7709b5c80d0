# pyidid's parametric scores, recomputed with glm and survival::coxph. docs/methods.md gives the formulas.
#
# `cohort` is a list of W (a matrix), A, L, Z, X, died, N (the count by t) and fold, with event_row and
# event_time for the methods that need them. `options` holds method, t, horizon, last_horizon, plain, clip,
# first_stage_floor, survival_floor and grid.

# A regression as a function of new rows. With too little to fit, it is the mean.
regress <- function(x, y, family, weights = rep(1, length(y))) {
  thin <- length(y) < 10 || min(y) == max(y) || (family$family == "binomial" && min(sum(y), sum(1 - y)) < 2)
  if (thin || ncol(x) == 0) return(function(new) rep(weighted.mean(y, weights), nrow(new)))
  fit <- suppressWarnings(glm(y ~ x, family, weights = weights, control = list(epsilon = 1e-12, maxit = 50)))
  beta <- ifelse(is.na(coef(fit)), 0, coef(fit))
  function(new) family$linkinv(drop(cbind(1, new) %*% beta))
}

# A Cox model of censoring or of death, as a function of rows and times.
survival_model <- function(x, time, died, horizon, censoring) {
  exit <- time < horizon & died != censoring
  if (!any(exit)) return(function(new, times, before = FALSE) 0 * times + 1)
  # At a tie, death comes before censoring.
  place <- 2 * match(pmin(time, horizon), sort(unique(pmin(time, horizon)))) + !died
  x <- scale(x, scale = FALSE)
  centre <- attr(x, "scaled:center")
  if (sum(exit) < max(10, 2 * ncol(x))) {
    beta <- rep(0, ncol(x))
    curve <- survival::survfit(survival::Surv(place, exit) ~ 1)
  } else {
    control <- survival::coxph.control(eps = 1e-11, iter.max = 50)
    fit <- suppressWarnings(survival::coxph(survival::Surv(place, exit) ~ x, control = control, x = TRUE))
    beta <- ifelse(is.na(coef(fit)), 0, coef(fit))
    centre <- centre + fit$means
    curve <- survival::survfit(fit, stype = 1, se.fit = FALSE)
  }
  jumps <- sort(unique(time[exit]))
  baseline <- c(1, curve$surv[curve$n.event > 0])
  # `times` is a vector with a time for each row, or a matrix with a row of times for each.
  function(new, times, before = FALSE) {
    risk <- exp(drop(new %*% beta) - sum(centre * beta))
    0 * times + baseline[findInterval(times, jumps, left.open = before) + 1]^risk
  }
}

sum_by <- function(values, group, groups) {
  total <- numeric(groups)
  if (length(values)) total[sort(unique(group))] <- rowsum(values, group)
  total
}

divide <- function(a, b) ifelse(b == 0, 0, a / b)

time_steps <- function(time, options) {
  early <- sort(time[time < options$horizon])
  if (length(unique(early)) > options$grid) early <- early[floor(seq_len(options$grid) * length(early) / options$grid)]
  sort(unique(c(0, early, options$t, options$horizon)))
}

# The expected count at level 1 in each step, for the test rows, and each training row's exposure.
count_pattern <- function(cohort, train, edges, alive, options) {
  steps <- length(edges) - 1
  X <- cohort$X[train]
  opening <- alive[, 1:steps, drop = FALSE]
  closing <- alive[, -1, drop = FALSE]
  if (options$method == "aipw") {
    ending <- ifelse(X >= options$horizon, steps + 1, findInterval(X, edges, left.open = TRUE))
    known <- (cohort$died[train] | X >= options$horizon) & ending > 0
    size <- divide(sum_by(cohort$N[train][known], ending[known], steps + 1), tabulate(ending[known], steps + 1))
    flow <- sweep(opening - closing, 2, size[1:steps], "*")
    flow[, steps] <- flow[, steps] + closing[, steps] * size[steps + 1]
    exposure <- known * size[pmax(ending, 1)]
  } else {
    when <- sort(cohort$event_time[train[cohort$event_row] & cohort$event_time <= options$t])
    cumulative <- c(0, cumsum(1 / (length(X) - findInterval(when, sort(X), left.open = TRUE))))
    flow <- sweep((opening + closing) / 2, 2, diff(cumulative[findInterval(edges, when) + 1]), "*")
    exposure <- cumulative[findInterval(X, when) + 1]
  }
  ahead <- flow %*% lower.tri(diag(steps), diag = TRUE)
  list(expected = divide(ahead, opening), exposure = exposure)
}

# The test rows' count and survival, adjusted for censoring.
adjusted_outcomes <- function(cohort, train, test, options) {
  if (options$plain) return(cbind(cohort$N[test], 0))
  V <- cbind(cohort$A, cohort$L, cohort$Z, cohort$W)
  new <- V[test, , drop = FALSE]
  model <- function(censoring) {
    survival_model(V[train, , drop = FALSE], cohort$X[train], cohort$died[train], options$last_horizon, censoring)
  }
  K <- model(TRUE)
  weight <- function(rows, times, before) 1 / pmax(K(rows, times, before), options$survival_floor)
  end <- pmin(cohort$X[test], options$horizon)
  complete <- cohort$died[test] | end == options$horizon
  at_t <- rep(options$t, sum(test))
  count <- complete * weight(new, end, TRUE) * cohort$N[test]
  survival <- complete * weight(new, end, TRUE) * (end >= options$t)
  if (options$method %in% c("ipw2", "aipw2")) {
    counted <- test[cohort$event_row] & cohort$event_time <= options$t
    row <- cohort$event_row[counted]
    count <- sum_by(weight(V[row, , drop = FALSE], cohort$event_time[counted], TRUE), row, length(test))[test]
  }
  if (options$method == "ipw2") survival <- (end >= options$t) * weight(new, at_t, TRUE)
  if (!options$method %in% c("aipw", "aipw2")) return(cbind(count, survival))

  edges <- time_steps(cohort$X[train], options)
  steps <- length(edges) - 1
  grid <- matrix(edges, sum(test), steps + 1, byrow = TRUE)
  at_end <- ifelse(complete, weight(new, end, TRUE), weight(new, end, FALSE))
  stopped <- pmin(weight(new, grid, TRUE), at_end)
  martingale <- stopped[, 1:steps, drop = FALSE] - stopped[, -1, drop = FALSE]
  own <- cbind(which(!complete), findInterval(end[!complete], edges))
  martingale[own] <- martingale[own] + at_end[!complete]

  H <- model(FALSE)
  alive <- H(new, grid)
  alive[, steps + 1] <- H(new, grid[, steps + 1], TRUE)
  surviving <- ifelse(grid < options$t, divide(H(new, at_t, TRUE), alive), 1)[, 1:steps, drop = FALSE]
  pattern <- count_pattern(cohort, train, edges, alive, options)
  exposed <- which(train)[pattern$exposure > 0]
  exposure <- pattern$exposure[pattern$exposure > 0]
  level <- 0
  if (length(exposed)) {
    rate <- cohort$N[exposed] / exposure
    level <- pmin(regress(V[exposed, , drop = FALSE], rate, quasipoisson(), exposure)(new), max(rate))
  }
  cbind(count + level * rowSums(pattern$expected * martingale), survival + rowSums(surviving * martingale))
}

# A matrix with a row for each subject: the count score, the survival score, delta_A and pi.
parametric_scores <- function(cohort, options) {
  cohort$died <- cohort$died == 1
  W <- cohort$W <- scale(cohort$W)
  A <- cohort$A
  L <- cohort$L
  Z <- cohort$Z
  cell <- 2 * L + Z + 1
  signs <- c(1, -1, -1, 1)
  clip <- function(p) pmin(pmax(p, options$clip), 1 - options$clip)
  rows <- function(x, which) x[which, , drop = FALSE]
  tests <- lapply(sort(unique(cohort$fold)), function(k) cohort$fold == k)
  training <- function(test) if (all(test)) test else !test

  outcomes <- matrix(0, length(A), 2)
  for (test in tests) outcomes[test, ] <- adjusted_outcomes(cohort, training(test), test, options)

  result <- matrix(0, length(A), 4)
  for (test in tests) {
    train <- training(test)
    chance <- function(x, y, fitted = train) regress(rows(x, fitted), y[fitted], binomial())(x)
    own <- function(p, y) clip(ifelse(y == 1, p, 1 - p))
    joint <- own(chance(W, L), L) * own(chance(cbind(L, W), Z), Z)
    uptake <- sapply(1:4, function(k) chance(W, A, train & cell == k))
    observed <- uptake[cbind(seq_along(A), cell)]
    delta <- (uptake[, 1] + uptake[, 4]) - (uptake[, 2] + uptake[, 3])
    delta <- ifelse(delta == 0, signs[cell[1]], sign(delta)) * pmax(abs(delta), options$first_stage_floor)
    w <- signs[cell] / (joint * delta)
    terms <- function(l, z, mu) cbind(l, z, W, mu, l * W, z * W, mu * W)

    for (j in 1:2) {
      R <- outcomes[, j]
      if (options$method == "no_iv") {
        score <- R * (2 * A - 1) / own(chance(W, A), A)
      } else if (options$method %in% c("aipw", "aipw2")) {
        mean_of <- regress(rows(terms(L, Z, observed), train), R[train], gaussian())
        means <- sapply(1:4, function(k) mean_of(terms((k - 1) %/% 2, (k - 1) %% 2, uptake[, k])))
        effect <- drop(means %*% signs) / delta
        score <- effect + w * (R - means[cbind(seq_along(A), cell)] - effect * (A - observed))
      } else {
        score <- w * R
      }
      result[test, j] <- score[test]
    }
    result[test, 3:4] <- cbind(delta, joint)[test, ]
  }
  result
}
