# The parametric scores where trends multiply. "Ratio trends" in docs/methods.md gives the formulas.
#
# `design` is a list of the out-of-fold chance and uptake, each with a column for each cell; `cell`, `cells` and `direct`;
# `tests`, a mask for each fold, and `training`; and `first_stage`, a function of the uptake and its residual.

within_bound <- function(x) pmin(pmax(x, -5), 5)

ridge_poisson <- function(x, y, weights, ridge) {
  x <- cbind(1, x)
  ridge <- c(0, ridge)
  loss <- function(beta) sum(weights * (exp(x %*% beta) - y * (x %*% beta))) + sum(ridge * beta^2) / 2
  beta <- c(log(weighted.mean(y, weights)), numeric(ncol(x) - 1))
  for (iteration in 1:50) {
    mean <- drop(exp(x %*% beta))
    step <- drop(solve(crossprod(x * (weights * mean), x) + diag(ridge), crossprod(x, weights * (mean - y)) + ridge * beta))
    while (loss(beta - step) > loss(beta) + 1e-9) step <- step / 2
    beta <- beta - step
    if (max(abs(step)) < 1e-11) break
  }
  function(new) drop(exp(cbind(1, new) %*% beta))
}

# The untreated mean in each one's own cell and in an average cell, and the treated's log ratio to it.
confounded_ratio <- function(cohort, design, response, train) {
  W <- cohort$W
  terms <- function(by) do.call(cbind, c(list(by, W), lapply(seq_len(ncol(by)), function(j) by[, j] * W)))
  # The ridge makes the baseline matter. It is the first row's cell.
  met <- function(codes) outer(codes, unique(codes)[-1], "==") + 0
  flags <- if (ncol(design$direct) > 1) cbind(met(cohort$L), met(cohort$Z)) else W[, 0, drop = FALSE]
  count <- pmax(response[train], 0)
  unit <- mean((count - mean(count))^2) / mean(count)
  mains <- 1 + ncol(flags) + ncol(W)
  x <- terms(cbind(cohort$A, flags))[train, , drop = FALSE]
  fitted <- ridge_poisson(x, count / unit, cohort$weight[train], ifelse(seq_len(ncol(x)) <= mains, 1 / 2^2, ncol(W) / 0.3^2))
  given <- function(A, flags) fitted(terms(cbind(A + 0 * cohort$A, flags)))
  untreated <- given(0, flags)
  anywhere <- given(0, 0 * flags + rep(colMeans(flags[train, , drop = FALSE]), each = nrow(flags)))
  tamed <- mean(count) * exp(within_bound(log(unit * anywhere / mean(count))))
  cbind(untreated * tamed / anywhere, tamed, within_bound(log(given(1, flags) / untreated)))
}

# Factors exp(f(L) + g(Z)) that bring the cells' expected totals to the observed margins.
raked <- function(observed, expected, design) {
  factor <- rep(1, length(observed))
  margins <- if (ncol(design$direct) > 1) rep(list(design$cells$L, design$cells$Z), 40) else list(0 * factor)
  for (level in margins) {
    total <- function(values) ave(values, level, FUN = sum)
    factor <- factor * divide(pmax(total(observed), 0.01 * total(expected)), total(factor * expected))
  }
  ifelse(factor > 0, factor, 1)
}

# The log ratio, its correction by the instrument, and the mean of U in each one's own cell and overall.
corrected_ratio <- function(cohort, design, response, working, train) {
  A <- cohort$A
  weight <- cohort$weight * train
  x <- cbind(1, working$shape, cohort$W)
  prior <- c(1 / 0.8^2, 1 / 0.5^2, rep(ncol(cohort$W) / 0.2^2, ncol(cohort$W)))
  instruments <- x * (weight * working$instrument * working$anywhere)
  spread <- crossprod(instruments / working$anywhere, instruments)
  spread <- spread + diag(1e-8 * spread[1, 1], ncol(x))
  coef <- numeric(ncol(x))
  for (step in 0:6) {
    theta <- drop(x %*% coef)
    log_ratio <- within_bound(working$log_ratio + theta)
    removed <- response * exp(-log_ratio * A)
    mean <- working$untreated * exp((working$log_ratio - log_ratio) * working$direct_uptake)
    by_cell <- function(values) sum_by(weight * values, design$cell, nrow(design$direct))
    mean <- mean * raked(by_cell(removed), by_cell(mean), design)[design$cell]
    if (step == 6) break
    relative <- removed / mean
    slope <- crossprod(instruments * ((A - working$direct_uptake) * relative), x)
    reach <- t(solve(spread, slope)) / mean((working$anywhere * (relative - 1)^2)[train])
    move <- drop(solve(reach %*% slope + diag(prior), reach %*% crossprod(instruments, relative - 1) - prior * coef))
    coef <- coef + move / max(sqrt(mean((x %*% move)[train]^2)), 1)
  }
  overall <- working$anywhere * exp(-theta * working$chance)
  level <- max(sum(weight * removed), 1e-3 * sum(weight * working$anywhere)) / sum(weight * overall)
  cbind(log_ratio, log_ratio - working$log_ratio, mean, level * overall)
}

# A list of the scores and the first stage that they divide by.
ratio_scores <- function(cohort, design, response) {
  A <- cohort$A
  # The priors are per standard deviation, taken over n and not n - 1.
  cohort$W <- cohort$W * sqrt(length(A) / (length(A) - 1))
  own <- function(by_cell) by_cell[cbind(seq_along(A), design$cell)]
  average <- function(values) weighted.mean(values, cohort$weight)
  out_of_fold <- function(fit) Reduce(`+`, lapply(design$tests, function(test) test * fit(design$training(test))))
  first <- out_of_fold(function(train) confounded_ratio(cohort, design, response, train))
  left <- t(vapply(seq_along(A), function(i) {
    lm.wfit(design$direct, design$uptake[i, ], design$chance[i, ])$residuals
  }, design$chance[1, ]))
  working <- list(
    untreated = first[, 1], anywhere = first[, 2], log_ratio = first[, 3],
    shape = first[, 3] - ave(first[, 3], Reduce(`+`, Map(`*`, design$tests, seq_along(design$tests)))),
    instrument = own(left), direct_uptake = own(design$uptake - left),
    chance = rowSums(design$chance * design$uptake) / rowSums(design$chance)
  )
  model <- out_of_fold(function(train) corrected_ratio(cohort, design, response, working, train))
  times <- exp(model[, 1])
  overall <- model[, 4]
  removed <- response / times^A
  relative <- removed / model[, 3]
  odds <- design$uptake * exp(-model[, 2])
  share <- odds / (odds + 1 - design$uptake)
  first_stage <- design$first_stage(share, (A - own(share)) * relative * overall / average(overall), calibrated = TRUE)
  in_treated <- overall * rowSums(design$chance * share) / rowSums(design$chance)
  in_treated <- in_treated * divide(average(A * removed), average(in_treated))
  slope <- times * overall - (times - 1) * in_treated
  list(scores = (times - 1) * removed + slope * first_stage$w * (relative - 1), delta = first_stage$delta)
}
