needs_python()

drugs <- c("usual", "b", "c")
set.seed(1)
trial <- data.frame(x = rnorm(900), A = factor(sample(drugs, 900, TRUE, c(2, 1, 1)), c("c", "unused", "usual", "b")))
trial$Y <- rnorm(900) + (trial$A == "b") * (0.5 + 2 * trial$x) + (trial$A == "c") * (0.5 - 2 * trial$x)
three <- function(formula = Y ~ x, data = trial, ...) quick(formula, data, arms = drugs, time = NULL, ...)
fit <- three(propensity = c(0.5, 0.25, 0.25))

test_that("the effects of three arms are lm's", {
  plain <- three(Y ~ 1, folds = 1)
  theirs <- coef(lm(Y ~ factor(A, drugs), trial))[-1]
  expect_equal(tidy(plain)$estimate[match(c("effect[b]", "effect[c]"), tidy(plain)$term)], unname(theirs), tolerance = 1e-5)
  expect_equal(between(plain, "c", "b")$effect$estimate, unname(diff(theirs)), tolerance = 1e-5)
  expect_equal(rownames(confint(plain, c("effect[b]", "effect[c]"), 0.9)), c("effect[b]", "effect[c]"))
  expect_error(plain$effect, "between(fit, \"b\", \"usual\")", fixed = TRUE)
  expect_error(subgroups(fit, "x"), "between", class = "pyidid_input_error")
})

test_that("predictions are the treatment's own, and follow from coef", {
  lowest <- colnames(coef(fit))[apply(cbind(1, trial$x) %*% coef(fit), 1, which.min)]
  expect_identical(predict(fit, trial), factor(lowest, levels(trial$A)))
  expect_identical(predict(verdict(fit)$rule, trial), predict(fit, trial))
  expect_identical(levels(predict(relearn(fit, search = "tree"), trial)), levels(trial$A))
  expect_identical(augment(fit, trial)$.decision, predict(fit, trial))
  expect_equal(glance(fit)[["share[b]"]], mean(lowest == "b"))
  expect_equal(tidy(fit)$estimate[tidy(fit)$term == "coef[c: x]"], coef(fit)["x", "c"])
  doses <- transform(trial, A = c(usual = 0, b = 10, c = 20)[as.character(A)])
  numbered <- quick(Y ~ x, doses, arms = c(0, 10, 20), time = NULL, propensity = c(0.5, 0.25, 0.25))
  expect_equal(predict(numbered, doses), unname(c(usual = 0, b = 10, c = 20)[lowest]))
})

test_that("chances may be named or in columns, and the reference a level", {
  expect_equal(three(propensity = c(c = 0.25, usual = 0.5, b = 0.25))$estimates, fit$estimates)
  expect_equal(three(data = cbind(trial, p = 0.5, q = 0.25), propensity = c("p", "q", "q"))$estimates, fit$estimates)
  simple <- three(Y ~ 1, transform(trial, Y = Y - 2 * (A == "b")), reference = "c")
  expect_equal(verdict(simple)[c("choice", "arm")], list(choice = "everyone", arm = "b"))
})

test_that("a fit of three arms prints, plots and is restored", {
  expect_output(print(summary(fit)), "c against usual")
  expect_no_error(plot(fit, file = tempfile(fileext = ".png")))
  saveRDS(fit, path <- tempfile())
  expect_identical(predict(readRDS(path), trial), predict(fit, trial))
  expect_identical(tidy(readRDS(path)), tidy(fit))
})

test_that("a placebo test takes arms", {
  data <- transform(trial, Z = rep(0:1, 450), L = rep(0:1, each = 450))
  result <- suppressWarnings(placebo(Y ~ x | Z | L, data, arms = drugs, time = NULL, learners = "parametric"))
  expect_true(result$p_value > 0.01)
})

test_that("another package's between still works", {
  attach(list(between = function(x, left, right) x >= left & x <= right), name = "other", pos = length(search()), warn.conflicts = FALSE)
  on.exit(detach("other"))
  expect_equal(pyidid::between(1:3, left = 2, right = 3), c(FALSE, TRUE, TRUE))
})
