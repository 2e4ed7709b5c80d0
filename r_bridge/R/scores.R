# pyidid's parametric scores, recomputed with glm and survival::coxph. docs/methods.md gives the formulas.
#
# `cohort` is a list of W (a matrix), A, L, Z, X, died, N (the count by t), weight and fold (a column for each
# repeat), with event_row and event_time for the methods that need them. L and Z count their levels from 0;
# with no instrument Z is A.
# `options` holds design, method, t, horizon, last_horizon, plain, clip,
# first_stage_floor, survival_floor and grid, with clip_gives_way and floor_gives_way where those are the defaults.
# `ratio` and `survival_ratio` say which of the two outcomes' trends multiply.

# A regression as a function of new rows. With too little to fit, it is the mean.
regress <- function(x, y, family, weights) {
  thin <- length(y) < 10 || min(y) == max(y) || (family$family == "binomial" && min(sum(y), sum(1 - y)) < 2)
  if (thin || ncol(x) == 0) return(function(new) rep(weighted.mean(y, weights), nrow(new)))
  # At so fine a tolerance glm no longer notices aliased columns, so they are left out first.
  decomposed <- qr(cbind(1, x))
  kept <- sort(decomposed$pivot[seq_len(decomposed$rank)])
  control <- list(epsilon = 1e-12, maxit = 50)
  fit <- suppressWarnings(glm.fit(cbind(1, x)[, kept, drop = FALSE], y + 0, weights, family = family, control = control))
  beta <- ifelse(is.na(coef(fit)), 0, coef(fit))
  function(new) family$linkinv(drop(cbind(1, new)[, kept, drop = FALSE] %*% beta))
}

# A Cox model of censoring or of death, as a function of rows and times.
survival_model <- function(x, time, died, horizon, censoring, weights) {
  exit <- time < horizon & died != censoring
  if (!any(exit)) return(function(new, times, before = FALSE) 0 * times + 1)
  # At a tie, death comes before censoring.
  place <- 2 * match(pmin(time, horizon), sort(unique(pmin(time, horizon)))) + !died
  x <- scale(x, scale = FALSE)
  centre <- attr(x, "scaled:center")
  if (sum(exit) < max(10, 2 * ncol(x))) {
    beta <- rep(0, ncol(x))
    curve <- survival::survfit(survival::Surv(place, exit) ~ 1, weights = weights)
  } else {
    control <- survival::coxph.control(eps = 1e-11, iter.max = 50)
    fit <- suppressWarnings(
      survival::coxph(survival::Surv(place, exit) ~ x, weights = weights, robust = FALSE, control = control, x = TRUE)
    )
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

# A column for each level of `codes` but the first, evaluated at `at`.
indicators <- function(codes, at = codes) outer(at, seq_len(max(codes)), "==") + 0

time_steps <- function(time, weight, options) {
  kept <- order(time)[seq_len(sum(time < options$horizon))]
  early <- time[kept]
  if (length(unique(early)) > options$grid) {
    rank <- cumsum(weight[kept] / min(weight[kept]))
    wanted <- c(floor(seq_len(options$grid - 1) * max(rank) / options$grid + 1e-6), max(rank))
    early <- early[findInterval(wanted - 1e-6, rank) + 1]
  }
  sort(unique(c(0, early, options$t, options$horizon)))
}

# The expected count at level 1 in each step, for the test rows, and each training row's exposure.
count_pattern <- function(cohort, train, edges, alive, options) {
  steps <- length(edges) - 1
  X <- cohort$X[train]
  w <- cohort$weight[train]
  opening <- alive[, 1:steps, drop = FALSE]
  closing <- alive[, -1, drop = FALSE]
  if (options$method == "aipw") {
    ending <- ifelse(X >= options$horizon, steps + 1, findInterval(X, edges, left.open = TRUE))
    known <- (cohort$died[train] | X >= options$horizon) & ending > 0
    size <- divide(sum_by((w * cohort$N[train])[known], ending[known], steps + 1), sum_by(w[known], ending[known], steps + 1))
    flow <- sweep(opening - closing, 2, size[1:steps], "*")
    flow[, steps] <- flow[, steps] + closing[, steps] * size[steps + 1]
    exposure <- known * size[pmax(ending, 1)]
  } else {
    counted <- which(train[cohort$event_row] & cohort$event_time <= options$t)
    counted <- counted[order(cohort$event_time[counted])]
    when <- cohort$event_time[counted]
    followed <- rev(cumsum(rev(w[order(X)])))[findInterval(when, sort(X), left.open = TRUE) + 1]
    cumulative <- c(0, cumsum(cohort$weight[cohort$event_row[counted]] / followed))
    flow <- sweep((opening + closing) / 2, 2, diff(cumulative[findInterval(edges, when) + 1]), "*")
    exposure <- cumulative[findInterval(X, when) + 1]
  }
  ahead <- flow %*% lower.tri(diag(steps), diag = TRUE)
  list(expected = divide(ahead, opening), exposure = exposure)
}

# The test rows' count and survival, adjusted for censoring.
adjusted_outcomes <- function(cohort, train, test, options) {
  if (options$plain) return(cbind(cohort$N[test], 0))
  V <- cbind(cohort$A, if (options$design != "none") cbind(indicators(cohort$L), indicators(cohort$Z)), cohort$W)
  new <- V[test, , drop = FALSE]
  model <- function(censoring) {
    survival_model(
      V[train, , drop = FALSE], cohort$X[train], cohort$died[train], options$last_horizon, censoring, cohort$weight[train]
    )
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

  edges <- time_steps(cohort$X[train], cohort$weight[train], options)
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
    rate_of <- regress(V[exposed, , drop = FALSE], rate, quasipoisson(), exposure * cohort$weight[exposed])
    level <- pmin(rate_of(new), max(rate))
  }
  cbind(count + level * rowSums(pattern$expected * martingale), survival + rowSums(surviving * martingale))
}

# P(level | W) for everyone, as a matrix with a column for each level in `open`, clipped. `given` codes the period, if
# the model depends on it, and `contested` says which training rows had a choice of each level.
level_chances <- function(cohort, codes, open, contested, given, at, options) {
  count <- max(codes) + 1
  chances <- sapply(open, function(level) {
    if (length(open) == 1) return(rep(1, length(codes)))
    rows <- contested(level)
    x <- cbind(indicators(given), cohort$W)[rows, , drop = FALSE]
    regress(x, codes[rows] == level, binomial(), cohort$weight[rows])(cbind(indicators(given, at + 0 * codes), cohort$W))
  })
  least <- options$clip * 2 / count
  pmin(pmax(chances / rowSums(chances), least), 1 - least * (length(open) - 1))
}

# pi: a row for each subject and a column for each cell.
cell_chances <- function(cohort, cells, train, options) {
  if (length(cohort$propensity)) return(cbind(1 - cohort$propensity, cohort$propensity))
  L <- cohort$L
  period <- level_chances(cohort, L, 0:max(L), function(level) train, 0 * L, 0, options)
  contested <- function(z) train & L %in% cells$L[cells$Z == z & cells$L %in% cells$L[duplicated(cells$L)]]
  do.call(cbind, lapply(0:max(L), function(l) {
    period[, l + 1] * level_chances(cohort, cohort$Z, cells$Z[cells$L == l], contested, L, l, options)
  }))
}

# mu_A, in the same shape. Overidentified cells share one model, through each cell's adjusted log odds.
cell_uptake <- function(cohort, cell, train, shared) {
  W <- cohort$W
  fit <- function(x, rows) regress(x[rows, , drop = FALSE], cohort$A[rows], binomial(), cohort$weight[rows])
  if (!shared) return(sapply(seq_len(max(cell)), function(k) fit(W, train & cell == k)(W)))
  share <- sapply(seq_len(max(cell)), function(k) mean(cohort$A[train & cell == k]))
  mixed <- which(share > 0 & share < 1)
  share[is.na(share)] <- weighted.mean(cohort$A[train], cohort$weight[train])
  uptake <- matrix(share, length(cell), max(cell), byrow = TRUE)
  if (!length(mixed)) return(uptake)
  rows <- train & cell %in% mixed
  x <- cbind(outer(cell, mixed, "=="), W)[rows, , drop = FALSE] + 0
  odds <- glm.fit(x, cohort$A[rows], cohort$weight[rows], family = quasibinomial(), control = list(epsilon = 1e-12))$coef
  terms <- function(odds) cbind(rep_len(odds, length(cell)), W, odds * W)
  chance <- fit(terms(odds[match(cell, mixed)]), rows)
  for (k in seq_along(mixed)) uptake[, mixed[k]] <- chance(terms(odds[k]))
  uptake
}

# The contrast s of each row: pi times what `direct` leaves of the uptake, as large as one difference in differences.
cell_signs <- function(chance, uptake, direct, cells, spare, size) {
  scaled <- function(signs) size * signs / sum(abs(signs))
  ranked <- scaled(lm.fit(direct, (cells$L + 1) * cells$Z)$residuals)
  t(vapply(seq_len(nrow(chance)), function(i) {
    signs <- if (spare) chance[i, ] * lm.wfit(direct, uptake[i, ], chance[i, ])$residuals else 0
    if (sum(abs(signs)) > 1e-10) scaled(signs) else round(ranked, 12)
  }, ranked))
}

# A matrix with a row for each subject: the count score, the survival score, delta_A and pi.
parametric_scores <- function(cohort, options) {
  folds <- as.matrix(cohort$fold)
  Reduce(`+`, lapply(seq_len(ncol(folds)), function(k) one_split(cohort, folds[, k], options))) / ncol(folds)
}

one_split <- function(cohort, fold, options) {
  cohort$died <- cohort$died == 1
  W <- cohort$W <- scale(cohort$W)
  A <- cohort$A
  place <- cohort$L * (max(cohort$Z) + 1) + cohort$Z
  held <- sort(unique(place))
  cell <- match(place, held)
  cells <- list(L = held %/% (max(cohort$Z) + 1), Z = held %% (max(cohort$Z) + 1))
  flags <- cbind(indicators(cells$L), indicators(cells$Z))
  direct <- if (options$design == "idid") cbind(1, flags) else matrix(1, length(held))
  spare <- length(held) - qr(direct)$rank - 1
  if (isTRUE(options$clip_gives_way == 1)) {
    rarest <- function(codes) min(rowsum(cohort$weight, codes)) / length(codes) * (max(codes) + 1) / 2
    options$clip <- min(options$clip, rarest(cohort$L) / 5, rarest(cohort$Z) / 5)
  }
  tests <- lapply(sort(unique(fold)), function(k) fold == k)
  training <- function(test) if (all(test)) test else !test
  own <- function(by_cell) by_cell[cbind(seq_along(A), cell)]
  terms <- function(k, mu) {
    by <- cbind(direct[k + 0 * A, -1, drop = FALSE], mu)
    do.call(cbind, c(list(by, W), lapply(seq_len(ncol(by)), function(j) by[, j] * W)))
  }

  outcomes <- matrix(0, length(A), 2)
  means <- rep(list(matrix(0, length(A), length(held))), 2)
  chance <- uptake <- means[[1]]
  propensity <- numeric(length(A))
  for (test in tests) outcomes[test, ] <- adjusted_outcomes(cohort, training(test), test, options)
  for (test in tests) {
    train <- training(test)
    fit <- function(x, y, family) regress(x[train, , drop = FALSE], y[train], family, cohort$weight[train])
    chance[test, ] <- cell_chances(cohort, cells, train, options)[test, ]
    fitted <- cell_uptake(cohort, cell, train, spare > 0)
    uptake[test, ] <- fitted[test, ]
    propensity[test] <- pmin(pmax(fit(W, A, binomial())(W)[test], options$clip), 1 - options$clip)
    for (j in if (options$method %in% c("aipw", "aipw2")) 1:2) {
      mean_of <- fit(terms(cell, own(fitted)), outcomes[, j], gaussian())
      means[[j]][test, ] <- sapply(seq_along(held), function(k) mean_of(terms(k, fitted[, k])))[test, ]
    }
  }

  # The contrast, the floored first stage and the weights, for an uptake in each cell and its residual.
  first_stage <- function(uptake, residual, calibrated = spare > 0) {
    signs <- cell_signs(chance, uptake, direct, cells, spare, if (options$design == "idid") 4 else 2)
    delta <- rowSums(signs * uptake)
    w <- own(signs / chance)
    direction <- ifelse(delta == 0, if (w[1] < 0) -1 else 1, sign(delta))
    least <- options$first_stage_floor
    if (isTRUE(options$floor_gives_way == 1)) {
      size <- cohort$weight * direction * (delta + w * residual)
      least <- min(least, max(mean(size) / 3, 2 * sqrt(mean((size - mean(size))^2) / length(size)), 1e-8))
    }
    delta <- direction * pmax(abs(delta), least)
    w <- w / delta
    if (calibrated) w <- w / max(1 + weighted.mean(w * residual, cohort$weight), 0.25)
    list(signs = signs, delta = delta, w = w)
  }
  treatment_residual <- A - own(uptake)
  stage <- first_stage(uptake, treatment_residual)
  delta <- stage$delta
  if (length(cohort$propensity)) propensity <- cohort$propensity
  w <- if (options$method == "no_iv") ifelse(A == 1, 1 / propensity, -1 / (1 - propensity)) else stage$w
  effect <- sapply(means, function(by_cell) rowSums(stage$signs * by_cell)) / delta
  scores <- effect + w * (outcomes - sapply(means, own) - effect * treatment_residual)
  if (isTRUE(options$ratio == 1)) {
    design <- list(
      chance = chance, uptake = uptake, cell = cell, cells = cells, direct = direct, tests = tests, training = training,
      first_stage = first_stage
    )
    if (min(cohort$N) < max(cohort$N)) {
      count <- ratio_scores(cohort, design, outcomes[, 1])
      scores[, 1] <- count$scores
      delta <- count$delta
    }
    if (options$survival_ratio == 1) scores[, 2] <- -ratio_scores(cohort, design, 1 - outcomes[, 2])$scores
  }
  # An outcome that never varies has no effects.
  scores[, c(min(cohort$N) == max(cohort$N), !any(cohort$died & cohort$X < options$t))] <- 0
  unname(cbind(scores, delta, own(chance)))
}
