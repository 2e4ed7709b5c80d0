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
  for (term in c("ns(W1, 3, intercept = TRUE)", "cut(W1, 3)", "offset(W1)", "mean(W1)", "factor(site, ordered = TRUE)", "outside")) {
    expect_error(quick(as.formula(paste("N ~ I(", term, ") | Z | L")), data), term, fixed = TRUE, class = "pyidid_error")
  }
  expect_error(quick(cbind(X, delta) ~ W1, data), "Surv")
  expect_error(quick(N ~ . | Z | L, data), "Name each covariate")
  expect_error(quick(N ~ W1 - 1 | Z | L, data), "intercept")
})

data$stage <- factor(1 + data$id %% 3, 3:1)
data$code <- 1 + data$id %% 5
data$grade <- factor(c("top", "bottom", "middle")[1 + data$id %/% 7 %% 3], c("bottom", "low", "middle", "top"), ordered = TRUE)
data$word <- c("pre", "post", "say \"when\"")[1 + data$id %/% 5 %% 3]
data$race <- addNA(factor(c("a", "b", NA)[1 + data$id %/% 11 %% 3]))

reticulate::py_run_string(paste(
  sep = "\n", "from pyidid.data.reading.table import as_frame", "from pyidid.data.formula.terms import Terms",
  "from pyidid.r_bridge import wire", "def design(text, sent):", "    table = as_frame(wire.read(sent, None))",
  "    return Terms.read(text, table).fit(table)[1].T.ravel().tolist()"
))

our_matrix <- function(terms) {
  matrix(reticulate::py$design(pyidid:::formula_text(terms, data), pyidid:::table_to_python(data)), nrow(data))
}

r_matrix <- function(terms) {
  before <- options(contrasts = c("contr.treatment", "contr.treatment"))
  on.exit(options(before))
  model.matrix(terms, model.frame(terms, data, drop.unused.levels = TRUE))[, -1, drop = FALSE]
}

test_that("a corpus of formulas gives the columns of model.matrix", {
  ns <- splines::ns
  bs <- splines::bs
  for (terms in c(
    ~ W1 * W2, ~ site * W1, ~ site * stage, ~ male * site, ~ site + site:W1, ~ W1:site, ~ W1:male, ~ W1:(W2 > 0),
    ~ male / W1, ~ W1 %in% site + site, ~ W1 * male - W1, ~ (W1 + site + male)^3, ~ stage, ~ grade, ~ race,
    ~ ns(W1, 3), ~ ns(W1, df = 1), ~ splines::ns(W1, knots = c(0.5, -0.5)), ~ ns(W1, 4, Boundary.knots = c(-1, 1)),
    ~ ns(W1, 2):male + male, ~ bs(W1, 5), ~ bs(W1, knots = 0, degree = 2), ~ poly(W1, 3), ~ poly(W1, 2, raw = TRUE),
    ~ scale(W1), ~ factor(code), ~ factor(code, levels = 5:1), ~ factor(stage, levels = 1:3), ~ factor(male),
    ~ relevel(factor(code), ref = "2"), ~ relevel(stage, 3), ~ relevel(stage, "2"), ~ relevel(factor(code + 1), "4"),
    ~ I(stage == 2), ~ I(stage != 2), ~ I(2 == stage), ~ I(stage %in% c(1, 3)), ~ I(code == "2"), ~ I(male == "TRUE"),
    ~ ifelse(stage == 2, W2, -W2), ~ I(grade >= "low"), ~ I("middle" < grade), ~ I(word > "post"), ~ I(race == "a"),
    ~ I(word == "say \"when\""), ~ I(site == "west") + W1, ~ I(male + (W1 > 0)), ~ as.numeric(male), ~ I(!male),
    ~ W1 + (W1 > 0 | W2 > 0), ~ I(code %/% 2) + I(-code %% 3), ~ round(W1, 1), ~ I(W1 * 10^3), ~ log(code, 10)
  )) {
    ours <- our_matrix(terms)
    theirs <- r_matrix(terms)
    # The two put an interaction's columns in different orders.
    found <- apply(theirs, 2, function(column) min(colMeans(abs(ours - column))))
    expect_true(ncol(ours) == ncol(theirs) && max(found) < 1e-8, info = format(terms))
  }
})

test_that("what R would read otherwise is refused", {
  for (term in c(
    "I(stage > 1)", "I(word < 3)", "I(grade > 'highest')", "ifelse(male, stage, 0)", "as.numeric(stage)", "I(site == 1)",
    "(1 | site)", "(W1 | site)", "I(stage + 1)", "interaction(site, male)", "I(site == 'North')", "poly(W1, W2)"
  )) {
    expect_error(quick(as.formula(paste("N ~ W1 +", term, "| Z | L")), data), class = "pyidid_input_error", info = term)
  }
})

test_that("update() on a formula cannot lose the instrument", {
  for (changed in c(update(N ~ W1 | Z | L, . ~ . + W2), update(N ~ male | Z, . ~ W2 + .), update(Y ~ W1 | Z | L, N ~ .))) {
    expect_error(quick(changed, data), "update() on the fit", fixed = TRUE)
  }
  parts <- update(Formula::Formula(N ~ W1 | Z | L), . ~ . + W2)
  expect_equal(tidy(quick(parts, data)), tidy(quick(N ~ W1 + W2 | Z | L, data)))
})
