needs_python()
data <- cohort()$data
fit <- quick(N ~ W1 + W2 | Z | L, data, t = c(1, 2), folds = 5, seed = 4, labels = c(N = "falls"))

test_that("it has Python's arguments and gives Python's numbers", {
  reticulate::py_run_string(paste(
    sep = "\n", "import inspect, pyidid", "names = list(inspect.signature(pyidid.idid).parameters)",
    "data = pyidid.simulate('confounded', 600, 3).data",
    "fit = pyidid.idid('N ~ W1 + W2 | Z | L', data, t=[1, 2], seed=4, learners='parametric', labels={'N': 'falls'})",
    "text, estimates, decisions = str(fit.summary()), fit.tidy().estimate.tolist(), fit.predict(data).tolist()",
    "lower, forest = fit.gain.interval(0.9)[0], pyidid.idid('N ~ W1 | Z | L', data).effect.estimate"
  ))
  python <- reticulate::py
  expect_equal(names(formals(idid)), append(python$names, c("subset", "na.action"), match("endpoint", python$names)))
  expect_identical(tidy(fit)$estimate, python$estimates)
  expect_identical(predict(fit, data), python$decisions)
  expect_identical(confint(fit, "gain", level = 0.9)[1], python$lower)
  expect_identical(tidy(idid(N ~ W1 | Z | L, data))$estimate[4], python$forest)
  expect_output(print(summary(fit)), python$text, fixed = TRUE)
})

test_that("results are data frames", {
  expect_message(levels <- values(fit), "further assumption")
  tables <- list(
    levels, glance(fit), effects(fit), scores(fit), subgroups(fit, "W1"), effect_curve(fit, "W1"), gain_over(fit, 1),
    heterogeneity(fit), robust_interval(fit), tradeoff(fit, 0), sensitivity(fit)$tipping, stability(fit, 3)$terms,
    benefit_groups(fit, 2), diagnostics(fit)$cells, placebo(N ~ W1 | Z | L, data, learners = "parametric")$trend
  )
  for (table in tables) expect_true(is.data.frame(table) && nrow(table) > 0)
  expect_equal(evaluate(fit, function(rows) rows$W1 > 0), evaluate(fit, data$W1 > 0))
  expect_equal(glance(at_landmark(fit, 1))$t, 1)
  expect_named(coef(relearn(fit, policy = ~ W2, margin = -Inf)), c("Intercept", "W2"))
  expect_gt(idid_power(-1, 5000, pilot = fit), 0.8)
})

test_that("a trial takes its known chance, and its verdict outlives the session", {
  trial <- data.frame(A = rep(0:1, 200), W = seq(-1, 1, length.out = 400))
  trial$Y <- sin(1:400) - trial$A
  known <- quick(Y ~ W, trial, time = NULL, propensity = 0.5)
  expect_identical(tidy(known), tidy(quick(Y ~ W, trial, time = NULL, propensity = rep(0.5, 400))))
  saveRDS(known, path <- tempfile())
  expect_identical(verdict(readRDS(path))$choice, "everyone")
  expect_true(startsWith(known$text, verdict(known)$text))
  expect_equal(as.vector(predict(verdict(readRDS(path))$rule, data.frame(anything = 1:3))), c(1, 1, 1))
  expect_null(verdict(relearn(known, reference = 1))$choice)
})

test_that("a card, added up in R, is the rule", {
  rule <- relearn(fit, search = PointsSearch(items = 2))$rule
  points <- with(rule$card, mapply(function(column, test, value, points) {
    points * match.fun(test)(data[[column]], value)
  }, column, test, value, points))
  expect_identical(as.integer(rowSums(points) >= rule$threshold), predict(rule, data))
})

test_that("it draws on R's device and writes files", {
  paths <- tempfile(fileext = c(".pdf", ".svg"))
  grDevices::pdf(paths[1])
  plot(fit)
  grDevices::dev.off()
  plot(fit, "subgroups", by = "W1", file = paths[2])
  expect_true(all(file.size(paths) > 10000))
})

test_that("a restored fit prints and predicts, and says how to get the rest", {
  saveRDS(fit, path <- tempfile())
  restored <- readRDS(path)
  expect_output(print(summary(restored)), "falls")
  expect_identical(predict(restored, data), predict(fit, data))
  expect_identical(tidy(restored, conf.level = 0.8), tidy(fit, conf.level = 0.8))
  expect_error(subgroups(restored, "W1"), "Run idid() again", fixed = TRUE)
  save_rule(restored, path)
  expect_identical(predict(load_rule(path), data[1, ]), predict(fit, data)[1])
})

test_that("rgenoud and the cross-check run in this R", {
  set.seed(1)
  before <- .Random.seed
  searched <- relearn(fit, search = Rgenoud(population = 100, generations = 5, bound = 0.05)) |> suppressWarnings()
  expect_equal(abs(coef(searched)[["W1"]] / coef(searched)[["W2"]]), 0, tolerance = 0.06)
  expect_lt(max(abs(cross_check(fit, NULL)$difference)), 1e-6)
  expect_false(reticulate::py_eval("'rpy2' in __import__('sys').modules"))
  expect_identical(.Random.seed, before)
})

test_that("endpoints, other outcomes and negative controls reach R", {
  cohort <- simulate_cohort("revised", 1000)
  events <- transform(cohort$events, cost = 3, kind = factor(seq_along(id) %% 6, labels = letters[1:6]))
  with <- function(...) idid(N ~ W1 | Z | L, cohort$data, events = events, t = 2, learners = "parametric", ...)
  count <- with()
  effect <- function(table) table$estimate[table$term == "effect"]
  expect_equal(effect(tidy(with(endpoint = Weighted("cost")))), 3 * effect(tidy(count)), tolerance = 1e-6)
  expect_output(print(with(endpoint = Weighted(NULL, death = 2))), "a death adds 2")
  others <- suppressMessages(outcomes(count, events, "kind"))
  controls <- negative_controls(count, events, "kind")
  expect_lt(abs(sum(effect(others)) - effect(tidy(count))), 0.02)
  expect_identical(class(others[1:2, ]), "data.frame")
  expect_output(print(controls), "Calibration assumes")
  expect_true(controls$effect$lower < controls$effect$upper)
  plot(controls, file = path <- tempfile(fileext = ".png"))
  expect_gt(file.size(path), 1000)
  report(count, path <- tempfile(fileext = ".html"), outcomes = others, negative_controls = controls)
  expect_match(paste(readLines(path), collapse = ""), "Other outcomes.*Negative controls")
})

test_that("stopped and updates give the effect on treatment, in a subset too", {
  events <- cohort()$events
  data$stopped <- ifelse(data$id %% 5 == 0, data$X / 2, NA)
  later <- data.frame(id = data$id, time = data$X / 3, marker = sin(data$id))
  on <- quick(N ~ W1 | Z | L, data, events = events, t = 1, stopped = stopped, updates = later)
  plain <- quick(N ~ W1 | Z | L, data, events = events, t = 1, updates = later)
  expect_identical(effects(as_started(on)), effects(plain))
  expect_equal(sum(diagnostics(on)$leaving$stopped), sum(data$stopped < 1, na.rm = TRUE))
  expect_match(gsub("\\s+", " ", summary(on)$text), "had all stayed")
  expect_identical(verdict(on)$personalising_helps, glance(on)$personalising_helps)
  some <- quick(N ~ W1 | Z | L, data, events = events, t = 1, updates = later, subset = id > 100)
  expect_equal(nobs(some), sum(data$id > 100))
})
