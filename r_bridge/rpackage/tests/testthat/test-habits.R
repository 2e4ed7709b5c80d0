needs_python()
simulated <- cohort()
data <- transform(simulated$data, site = id %% 40, weights = 1 + id %% 3, old = id %% 3 == 0)
formula <- N ~ W1 + W2 | Z | L
fit <- quick(formula, data)

test_that("a column's name may be bare", {
  own <- stats::setNames(data, sub("^X$", "time", sub("^A$", "drug", names(data))))
  site <- 3
  expect_equal(
    tidy(quick(formula, own, treatment = drug, time = time, cluster = site, weights = weights, reference = old)),
    tidy(quick(formula, data, cluster = "site", weights = "weights", reference = "old"))
  )
  X <- "time"
  expect_equal(tidy(quick(formula, transform(own, X = 0), treatment = drug, time = X)), tidy(fit))
  suppressMessages(suppressWarnings(expect_equal(subgroups(fit, old), subgroups(fit, "old"))))
  expect_equal(mean_count(data, simulated$events, by = A, times = 1)$A, 0:1)
  rows <- data.frame(who = 1, from = c(0, 5), to = c(5, 9), what = c(1, 0))
  expect_equal(from_intervals(rows, id = who, start = from, stop = to, status = what)$events$time, 5)
})

test_that("cluster() in a formula gives the clusters", {
  wanted <- tidy(quick(formula, data, cluster = "site"))
  expect_equal(tidy(quick(N ~ W1 + cluster(site) + W2 | Z | L, data)), wanted)
  expect_equal(tidy(quick(N ~ W1 + W2 | Z | L + survival::cluster(id %% 40), data)), wanted)
  expect_error(quick(N ~ W1 + cluster(site) | Z | L, data, cluster = "id"), "clusters once")
  expect_error(quick(N ~ W1 * cluster(site) | Z | L, data), "cluster =")
  expect_error(quick("N ~ W1 + cluster(site) | Z | L", data), "cluster=")
  expect_error(quick(N ~ W1 + strata(site) | Z | L, data), "write factor")
})

test_that("na.action drops rows, and augment knows which", {
  data$W1[c(2, 7)] <- NA
  omitted <- quick(formula, data, na.action = na.omit)
  expect_equal(tidy(omitted), tidy(quick(formula, data[-c(2, 7), ])))
  expect_equal(stats::na.action(omitted), stats::na.action(stats::lm(X ~ W1, data)))
  expect_equal(augment(omitted, data)$.decision, predict(omitted, data[-c(2, 7), ]))
  excluded <- suppressWarnings(idid(formula, data, na.action = "na.exclude", subset = id > 3, learners = "parametric"))
  expect_equal(augment(excluded)$id[is.na(augment(excluded)$.effect)], data$id[7])
  expect_equal(augment(fit, newdata = data[3:4, ])$.effect, predict(fit, data[3:4, ], type = "effect"))
  expect_error(quick(formula, data, na.action = na.fail), "missing in 2 rows")
  expect_error(quick(formula, data, na.action = na.pass), "indicate")
})

test_that("a fit has Python's attributes, in an old file too", {
  expect_equal(unlist(fit$effect[c("lower", "upper")]), confint(fit, "effect")[1, ], ignore_attr = TRUE)
  expect_identical(list(fit$coefficients, fit$t, fit$scores), list(coef(fit), glance(fit)$t, scores(fit)))
  saved <- readRDS(test_path("fit-0.1.0.rds"))
  expect_equal(saved$fit$gain$estimate, saved$tidy$estimate[saved$tidy$term == "gain"])
})

test_that("results print and plot as in Python, until they are changed", {
  groups <- suppressMessages(subgroups(fit, "W1"))
  results <- list(stability(fit, 3), sensitivity(fit), diagnostics(fit), heterogeneity(fit), tradeoff(fit, 0), robust_interval(fit))
  python <- list(
    fit$handle$stability(3L), fit$handle$sensitivity(), fit$handle$diagnostics,
    fit$handle$heterogeneity(), fit$handle$tradeoff(0L), fit$handle$robust_interval()
  )
  for (k in seq_along(results)) expect_output(print(results[[k]]), reticulate::py_str(python[[k]]), fixed = TRUE)
  drawn <- function(x, ...) {
    plot(x, ..., file = path <- tempfile(fileext = ".svg"))
    paste(readLines(path), collapse = "")
  }
  expect_match(drawn(groups, main = "Our title", xlab = "Our axis"), "Our title")
  expect_match(drawn(fit, "gain", main = "Costs in $", ylab = "Our axis", xlim = c(-1, 1)), "Our axis")
  expect_error(plot(results[[1]]), "no plot")
  groups$estimate <- 12345
  expect_output(print(groups), "12345")
})

test_that("the citation is of the paper and the software", {
  expect_equal(format(utils::citation("pyidid")[[1]]$author[1]), "Ritoban Kundu")
})

test_that("the claims steps run on a DuckDB file", {
  skip_if_not(reticulate::py_module_available("duckdb"))
  path <- tempfile(fileext = ".duckdb")
  reticulate::py_run_string(paste(
    sep = "\n", "import duckdb, pyidid.claims", sprintf("with duckdb.connect(r'%s') as file:", path),
    "    for name, rows in pyidid.claims.simulate_dispensings(3000)._asdict().items():",
    "        file.from_df(rows).create(name)"
  ))
  db <- claims_connect(path)
  expect_equal(names(db), c("enrolment", "fills", "patients", "stays"))
  job <- function(tables) {
    users <- new_users(tables$fills, tables$enrolment, drugs = c(old = "metformin", new = "GLP-1"), drug = drug, patients = tables$patients)
    expect_output(print(users), "new users.")
    flagged <- claims_history(users$data, tables$fills, code = drug, groups = list(before = "GLP"))
    stays <- episodes(tables$stays, among = users, lengths = TRUE)
    timed <- suppressWarnings(follow_up(flagged, stays, unit = "weeks", outside = "drop"))
    expect_lt(max(timed$events$days), max(stays$days) / 6)
    provider_instrument(timed$data, timed$events, treatment = drug, treated = "new", min_records = 1)
  }
  made <- job(db)
  expect_equal(made, job(simulate_dispensings(3000)))
  expect_gt(nrow(made$data), 100)
  expect_equal(head(db$fills, 2), as.data.frame(db[["fills"]])[1:2, ])
  close(db)
})
