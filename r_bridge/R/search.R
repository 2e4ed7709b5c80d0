# The paper's policy search: rgenoud on a penalised objective.

# The rule treats where cbind(1, covariates) %*% coefficients > 0.
# `limits` holds z (0 for the plain constraint), margin and max_share.
genoud_rule <- function(covariates, count, survival, reference, weight, limits, settings, seed) {
  centre <- colMeans(covariates)
  spread <- apply(covariates, 2, sd)
  if (!settings$standardize) {
    centre[] <- 0
    spread[] <- 1
  }
  design <- cbind(1, scale(covariates, centre, spread))
  n <- nrow(design)
  free <- ncol(design) - 1
  count <- count * weight
  survival <- survival * weight
  # Larger than any difference between two rules' objectives.
  penalty <- 1 + 2 * mean(abs(count))

  objective <- function(theta, last) {
    treat <- drop(design %*% c(theta, last)) > 0
    change <- survival * (treat - reference)
    bound <- sum(change) / n
    if (limits$z > 0) bound <- bound - limits$z * sd(change) / sqrt(n)
    broken <- bound < limits$margin || (limits$max_share < 1 && mean(weight * treat) > limits$max_share)
    sum(count * treat) / n + penalty * broken
  }

  best <- NULL
  for (last in c(1, -1)) {
    start <- NULL
    if (isTRUE(settings$grid_start == 1) && free == 2) {
      steps <- seq(-settings$bound, settings$bound, length.out = 61)
      grid <- as.matrix(expand.grid(steps, steps))
      start <- grid[which.min(apply(grid, 1, objective, last)), ]
    }
    run <- suppressWarnings(rgenoud::genoud(
      function(theta) objective(theta, last), nvars = free, starting.values = start,
      pop.size = settings$population, max.generations = settings$generations,
      wait.generations = settings$wait, hard.generation.limit = TRUE,
      Domains = outer(rep(settings$bound, free), c(-1, 1)), boundary.enforcement = 2,
      BFGS = FALSE, gradient.check = FALSE, print.level = 0,
      unif.seed = seed, int.seed = seed
    ))
    if (is.null(best) || run$value < best$value) best <- list(value = run$value, theta = c(run$par, last))
  }
  slopes <- best$theta[-1] / spread
  unname(c(best$theta[1] - sum(slopes * centre), slopes))
}
