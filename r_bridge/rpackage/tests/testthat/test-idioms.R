needs_python()
simulated <- cohort()
data <- simulated$data
events <- simulated$events
formula <- N ~ W1 + W2 | Z | L
plain <- tidy(quick(formula, data))

test_that("update() changes a fit part by part", {
  suppressWarnings(classes = "pyidid_warning", {
    first <- local({
      cutoff <- 0.5
      idid(N ~ W1 + I(W2 > cutoff) | Z | L, data, learners = "parametric")
    })
    expect_equal(tidy(update(first, . ~ . + W2 - I(W2 > cutoff))), plain)
    expect_equal(tidy(update(first, t = 1)), tidy(quick(N ~ W1 + I(W2 > 0.5) | Z | L, data, t = 1)))
    expect_equal(tidy(update(first, death = NULL))[4, ], tidy(update(first, data = transform(data, delta = 0)))[4, ])
  })
  changed <- function(change) deparse(update(first, change, evaluate = FALSE)$formula)
  expect_equal(deparse(stats::formula(first)), "N ~ W1 + I(W2 > cutoff) | Z | L")
  expect_equal(changed(M ~ W1), "M ~ W1 | Z | L")
  expect_equal(changed(~ W2 | other), "N ~ W2 | other | L")
  expect_equal(changed(. ~ 1 | . | year), "N ~ 1 | Z | year")
  expect_error(update(relearn(first, policy = ~ W1), t = 1), "straight from idid")
})

test_that("subset = is the fit to those rows, and their events", {
  data$age <- ifelse(data$id == 1, NA, data$id)
  rows <- which(data$age > 100)
  usual <- data$W1 > 0
  wanted <- quick(formula, data[rows, ], events = events[events$id > 100, ], t = 2, reference = usual[rows])
  suppressWarnings(classes = "pyidid_warning", {
    by_condition <- idid(formula, data, events = events, t = 2, reference = usual, learners = "parametric", subset = age > 100)
    expect_equal(scores(by_condition), scores(wanted))
    expect_equal(scores(update(by_condition, subset = -(1:100))), scores(wanted))
    expect_error(update(by_condition, events = rbind(events, list(9999, 1))), "unknown subjects")
  })
  expect_equal(mean_count(data, events, times = 1, subset = age > 100), mean_count(data[rows, ], events, times = 1, outside = "drop") |> suppressWarnings())
  expect_error(idid(formula, data, subset = c(1, 1)), "once each")
})

test_that("a vector stands for a column", {
  extra <- transform(data, w = 1 + id %% 3, provider = id %% 40, fold = id %% 4)
  bare <- data[setdiff(names(data), c("A", "X", "delta"))]
  expect_equal(
    tidy(quick(formula, bare, treatment = data$A, time = data$X, death = data$delta == 1, weights = extra$w, cluster = extra$provider, folds = extra$fold)),
    tidy(quick(formula, extra, weights = "w", cluster = "provider", folds = "fold"))
  )
  expect_error(quick(formula, data, weights = 1:3), "3 values, but the data have 600 rows")
  w <- rev(extra$w)
  expect_error(idid(formula, extra, weights = w), "a column, and another vector too")
})

test_that("a Surv column gives follow-up and death", {
  data$S <- survival::Surv(data$X, data$delta)
  bare <- data[setdiff(names(data), c("X", "delta"))]
  expect_equal(tidy(quick(formula, data)), plain)
  expect_equal(tidy(quick(formula, bare, time = "S")), plain)
  expect_equal(tidy(quick(formula, bare, time = survival::Surv(data$X, data$delta + 1))), plain)
  expect_error(quick(formula, bare, time = survival::Surv(data$X, data$delta, type = "left")), "type left")
  rows <- data.frame(id = c(1, 1, 2), S = survival::Surv(c(0, 5, 0), c(5, 9, 3), c(1, 0, 1)))
  expect_equal(from_intervals(rows, status = "S")$events$time, c(5, 3))
})

test_that("survival alone is a Surv left of the tilde", {
  wanted <- tidy(quick(N ~ W1 | Z | L, data, t = 2, endpoint = "time_lost"))
  own <- with(data, data.frame(W1, Z, L, A, years = X, status = delta + 1, dead = delta == 1, CNSR = 1 - delta))
  own$alive <- !own$dead
  own$fate <- factor(own$dead, labels = c("alive", "dead"))
  own$S <- survival::Surv(own$years, own$status)
  fatal <- 2
  for (left in expression(
    S, Surv(years, dead), survival::Surv(years, status == fatal), Surv(years, !alive), Surv(years, 1 - CNSR),
    Surv(event = fate == "dead", time = years, type = "right"), Surv(years, status %in% c(2, 3))
  )) {
    expect_equal(tidy(quick(eval(bquote(.(left) ~ W1 | Z | L)), own, t = 2)), wanted, label = deparse(left))
  }
  said <- capture_warnings(fit <- idid(Surv(years, status) ~ W1 | Z | L, own, t = 2, learners = "parametric"))
  expect_match(said, "2 is read as the event", all = FALSE)
  expect_equal(tidy(fit), wanted)
  good <- suppressWarnings(update(fit, . ~ ., maximize = TRUE))
  expect_equal(good$effect, fit$effect)
  expect_null(good$survival_effect)
  expect_equal(
    placebo(Surv(years, dead) ~ W1 | Z | L, own, t = 2, learners = "parametric"),
    placebo(N ~ W1 | Z | L, data, t = 2, endpoint = "time_lost", learners = "parametric")
  )
  expect_error(quick(Surv(W1, years, dead) ~ 1, own), "from_intervals")
  expect_error(quick(Surv(years, dead, type = "left") ~ 1, own), "just a time and a status")
  expect_error(quick(Surv(years, fate) ~ 1, own), "unclear which is the event")
})

test_that("start-stop rows hand on updates, and say what a gap is", {
  rows <- data.frame(id = c(1, 1, 1, 2), start = c(0, 2, 6, 0), stop = c(2, 5, 9, 3), status = c(1, 0, 2, 2), ps = c(0, 1, 2, 0), k = 1)
  expect_error(from_intervals(rows, death = 2), "not_at_risk")
  for (wanted in list(TRUE, "ps", c("ps", "k"))) {
    expect_warning(found <- from_intervals(rows, death = 2, updates = wanted, gaps = "censor"), "1 death")
    expect_equal(unlist(found$updates[c("id", "time", "ps")]), c(id = 1, time = 2, ps = 1))
    expect_equal(found$data$X, c(5, 3))
  }
})

test_that("a call on the data's columns means those, whatever the workspace holds", {
  Surv <- survival::Surv
  own <- stats::setNames(data, sub("^X$", "years", sub("^delta$", "died", names(data))))
  fit <- quick(formula, own, time = survival::Surv(years, died))
  expect_equal(tidy(fit), plain)
  expect_error(subgroups(fit, "died"), "not fixed before treatment")
  years <- rev(own$years)
  died <- rev(own$died)
  suppressWarnings(classes = "pyidid_warning", {
    expect_equal(tidy(idid(formula, own, time = Surv(years, died), learners = "parametric")), plain)
    expect_equal(tidy(idid(formula, own, time = "years", death = died == 1, learners = "parametric")), plain)
    expect_equal(mean_count(own, events, time = Surv(years, died), times = 1), mean_count(data, events, times = 1))
    expect_equal(
      placebo(formula, own, time = Surv(years, died), learners = "parametric"), placebo(formula, data, learners = "parametric")
    )
  })
})

test_that("a fit is grouped by a vector, with a value for each row that it was given", {
  data$old <- data$id %% 3 == 0
  data$W2[5] <- NA
  suppressMessages(suppressWarnings(classes = "pyidid_warning", {
    fit <- idid(formula, data, missing = "drop", subset = id > 2, learners = "parametric")
    numbers <- c("group", "n", "estimate", "se")
    expect_equal(subgroups(fit, data$id %% 3 == 0)[numbers], subgroups(fit, "old")[numbers])
    expect_equal(effect_curve(fit, data$W1), effect_curve(fit, "W1"))
  }))
  expect_no_warning(suppressMessages(subgroups(fit, data$W1)), message = "not in the formula")
  expect_error(subgroups(fit, data$A == 1), "not fixed before treatment")
  expect_error(subgroups(fit, data$old[-1]), "599 values, but the data had 600 rows")
  expect_error(subgroups(fit, young), "Name a column of the fitted data")
})

test_that("a logical may come back as text, and is negated with !", {
  data$male <- data$id %% 2 == 0
  fit <- quick(N ~ W1 + male | Z | L, data)
  for (text in list(as.character(data$male), factor(data$male))) {
    expect_equal(predict(fit, transform(data, male = text), type = "effect"), predict(fit, data, type = "effect"))
  }
  expect_error(quick(N ~ W1 + I(~male) | Z | L, data), "I(!male)", fixed = TRUE)
  expect_equal(scores(quick("N ~ W1 + I(~male) | Z | L", data)), scores(fit), tolerance = 1e-6)
})

test_that("ids that as.character() gave an exponent match their numbers", {
  big <- transform(data, id = factor(id * 1e5))
  expect_equal(
    tidy(quick(formula, big, events = transform(events, id = id * 1e5), t = 2)), tidy(quick(formula, data, events = events, t = 2))
  )
})

test_that("factors keep their labels, order and NA level, and compare by label", {
  data$race <- addNA(factor(c("b", "a", NA)[1 + data$id %% 3], c("b", "a")))
  fit <- quick(N ~ W1 + race | Z | L, transform(data, A = A == 1, L = L == 1), missing = "drop")
  expect_identical(diagnostics(fit)$cells$L, c(FALSE, FALSE, TRUE, TRUE))
  expect_equal(subgroups(fit, "race")$group[c(1, 3, 5)], c("b", "a", "<NA>")) |> suppressMessages()
  expect_identical(predict(fit, data, type = "label"), predict(fit, data) == 1)
  rows <- data.frame(id = 1:3, start = 0, stop = 1, status = 1, race = data$race[1:3], grade = ordered(c("b", "a", "b")))
  rows$seen <- as.POSIXct("2020-06-01 23:30", tz = "America/New_York")
  expect_equal(from_intervals(rows)$data[c("race", "grade", "seen")], rows[c("race", "grade", "seen")])
  expect_equal(tidy(quick(formula, transform(data, status = factor(delta)), death = ~ status != 0)), plain)
})

test_that("haven's codes are categories as terms, and numbers elsewhere", {
  races <- c(white = 1, black = 2, asian = 3)
  coded <- transform(data, race = 1 + id %% 3, status = delta + 1, A = A + 1)
  named <- transform(coded, race = factor(race, races, names(races)))
  coded$race <- haven::labelled(coded$race, races)
  coded$status <- haven::labelled(coded$status, c(alive = 1, dead = 2))
  coded$A <- haven::labelled(coded$A, c(old = 1, new = 2))
  fit <- quick(N ~ W1 + race | Z | L, coded, treated = 2, death = ~ status == 2, reference = Behavioural(subset = ~ race > 1))
  wanted <- quick(N ~ W1 + race | Z | L, named, treated = 2, reference = Behavioural(subset = ~ race != "white"))
  expect_equal(tidy(fit), tidy(wanted))
  expect_equal(predict(fit, coded[3, ]), predict(wanted, named)[3])
  expect_equal(tidy(quick(formula, coded, treated = "new")), plain)
})

test_that("rows that come back can be matched to the user's", {
  part <- transform(data, id = NULL)[600:101, ]
  part$W1[7] <- NA
  expect_error(quick(formula, part), "index 7")
  fit <- quick(formula, part, missing = "drop")
  expect_equal(row.names(scores(fit)), row.names(part)[-7])
  expect_equal(names(stability(fit, 2)[[1]]), row.names(part)[-7])
  top <- diagnostics(fit)$influential
  expect_equal(part$N_2[top$row], top$outcome)
})

test_that("two time zones are one calendar", {
  chicago <- function(text) as.POSIXct(text, tz = "America/Chicago")
  people <- data.frame(id = 1, index_date = chicago("2021-01-04 20:00"), enrolment_end = as.Date("2021-12-30"))
  stays <- data.frame(id = 1, date = structure(chicago("2021-02-03 22:00"), tzone = "UTC"))
  expect_warning(made <- pyidid_call("claims.follow_up", people, stays, unit = "days", death = NULL), "Chicago")
  expect_equal(made[[2]]$time, 30)
})

test_that("a fit saved by release 0.1.0 opens", {
  # It is of a simulated cohort, and is never made again.
  saved <- readRDS(test_path("fit-0.1.0.rds"))
  expect_output(print(saved$fit), "^Give new when")
  expect_identical(predict(saved$fit, saved$people), saved$decisions)
  expect_identical(predict(saved$fit, saved$people, type = "label"), saved$labels)
  expect_equal(tidy(saved$fit), saved$tidy)
  expect_equal(confint(saved$fit, level = 0.9), saved$interval)
  expect_error(update(saved$fit, t = 1), "Call idid() again", fixed = TRUE)
})

test_that("a name that repeats keeps all its codes", {
  fills <- data.frame(id = 1:4, date = as.Date("2020-06-01"), drug = c("a1", "a2", "b", "b"))
  spells <- data.frame(id = 1:4, start = as.Date("2018-01-01"), end = as.Date("2021-12-31"))
  users <- new_users(fills, spells, drugs = c(A = "a1", B = "b", A = "a2"))$data
  expect_equal(users$drug, c("A", "A", "B", "B"))
  codes <- data.frame(id = 1:2, date = as.Date("2020-03-01"), code = c("I50", "428"))
  expect_equal(claims_history(users, codes, groups = c(hf = "I50", hf = "428"))$hf, c(1, 1, 0, 0))
  expect_error(pyidid_call("claims.history", users, codes, groups = list(hf = "I50", hf = "428")), "given twice")
  expect_equal(episodes(codes, among = 2, admitted = "date", discharged = "date")$id, 2)
})

test_that("augment() knows its own data, and incomplete rows get NA", {
  data$W1[c(3, 7)] <- NA
  fit <- suppressWarnings(idid(formula, data, learners = "parametric", na.action = na.exclude))
  first <- augment(fit)
  expect_equal(which(is.na(first$.decision)), c(3, 7))
  expect_equal(predict(fit, data), first$.decision)
  expect_equal(fitted(fit), first$.decision)
  expect_equal(augment(fit, newdata = data), first)
  expect_equal(fit[["effect"]], fit$effect)
  expect_error(plot(fit, main = expression(beta)), "plain text")
  data$W1 <- -data$W1
  expect_error(augment(fit), "not those that were fitted")
})
