needs_python()
simulated <- cohort()
data <- simulated$data
formula <- N ~ W1 + W2 | Z | L
plain <- tidy(quick(formula, data, events = simulated$events, t = 2))

test_that("R's tables and column types give the same fit", {
  typed <- transform(data,
    id = as.double(id), A = factor(A, 0:1, c("old", "new")), Z = Z == 1, delta = delta + 1,
    L = as.Date("2020-01-01") + 366 * L, X = as.difftime(24 * X, units = "hours"), W1 = scale(W1, FALSE, FALSE)
  )
  typed$seen <- as.POSIXct("2020-06-01 23:30", tz = "America/New_York")
  events <- transform(simulated$events, time = as.difftime(time, units = "days"))
  for (table in list(typed, tibble::as_tibble(typed), data.table::as.data.table(typed))) {
    fit <- quick(formula, table, events = events, t = as.difftime(2, units = "days"), treated = "new", death = ~ delta == 2)
    expect_equal(tidy(fit), plain, tolerance = 1e-6)
  }
  expect_setequal(predict(fit, typed, type = "label"), c("old", "new"))
  data$N <- split(simulated$events$time, factor(simulated$events$id, data$id))
  expect_equal(tidy(quick(formula, data, t = 2)), plain)
})

test_that("NA of every type is missing", {
  data$text <- ifelse(data$id == 1, NA, c("a", "b"))
  data$flag <- ifelse(data$id == 2, NA, data$id > 300)
  data$whole <- ifelse(data$id == 3, NA, data$id %% 5L)
  data$level <- factor(ifelse(data$id == 4, NA, c("x", "x", "y")))
  data$W1[5] <- NA
  terms <- N ~ W1 + text + flag + whole + level | Z | L
  expect_error(quick(terms, data), "missing in 5 rows", class = "pyidid_input_error")
  expect_equal(nobs(quick(terms, data, missing = "drop")), 595)
})

test_that("dates and long ids come back as they went", {
  ids <- bit64::as.integer64(c("9007199254740993", "9007199254740992"))
  night <- as.POSIXct("2020-06-01 23:30", tz = "America/New_York")
  stays <- data.frame(id = ids, admitted = night, discharged = as.Date("2020-06-03"))
  expected <- data.frame(id = as.character(rev(ids)), date = as.Date("2020-06-01"))
  expect_equal(pyidid_call("claims.episodes", stays), expected)
})

test_that("errors and warnings are R's conditions, with no traceback", {
  expect_error(quick(N ~ W3 | Z | L, data), "^There is no column 'W3'", class = "pyidid_input_error")
  expect_error(quick(formula, data, cluster = absent), "Check its spelling")
  expect_error(quick(formula, data, control = Control(repeat_s = 2)), "Did you mean 'repeats'")
  expect_error(quick(formula, data, folds = 2.5), "whole number")
  expect_warning(idid(N ~ 1 | Z | L, transform(data, Z = id %% 2), learners = "parametric"), "weak", class = "pyidid_warning") |>
    suppressWarnings()
  data$pair <- cbind(1, data$W1)
  expect_error(quick(formula, data), "'pair' is a matrix")
})
