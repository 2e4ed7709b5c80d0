needs_python()
data <- cohort()$data
data$site <- factor(rep_len(c("north", "south", "east"), 600), c("south", "north", "east"))
data$male <- data$id %% 2 == 0
data$`odd name` <- abs(data$W2) + 1
data$lambda.in <- data$id %% 4

test_that("terms span what they span in R", {
  cutoff <- 0.3
  for (terms in c(
    ~ W1 + I(W2^2) + site, ~ (W1 + W2 + male)^2 - W1:male, ~ I(-W1^2) + I((W1 > 0) + (W2 > 0)) + (W2 > cutoff),
    ~ I(W1 > 0 & !male | site %in% c("east")) + I(lambda.in %% 2) + log(`odd name`, 2), ~ site / W1,
    ~ poly(W1, 2) + splines::bs(W2, df = 5), ~ factor(lambda.in) + relevel(site, ref = "east") + scale(W1),
    ~ ifelse(male, pmin(W1, 0.5), 1 / 3) + I(2^-W2) + sqrt(`odd name`)
  )) {
    # Current practice is a logistic regression on the terms, so R's glm is the oracle.
    fit <- quick(N ~ W1 | Z | L, data, reference = Behavioural(terms = terms, threshold = NULL), policy = ~ 1)
    ours <- pyidid:::ask(fit, "reference.predict", data)
    expect_equal(ours, unname(fitted(glm(eval(call("~", quote(A), terms[[2]])), binomial, data))), tolerance = 1e-6, info = format(terms))
  }
})

test_that("other habits are refused by name", {
  outside <- rnorm(600)
  for (term in c("ns(W1, 3)", "cut(W1, 3)", "offset(W1)", "mean(W1)", "factor(site, ordered = TRUE)", "outside")) {
    expect_error(quick(as.formula(paste("N ~ I(", term, ") | Z | L")), data), term, fixed = TRUE, class = "pyidid_error")
  }
  expect_error(quick(Surv(X, delta) ~ W1, data), "Surv")
  expect_error(quick(N ~ . | Z | L, data), "Name each covariate")
  expect_error(quick(N ~ W1 - 1 | Z | L, data), "intercept")
})
