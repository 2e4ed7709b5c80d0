\name{idid}
\alias{idid}
\alias{pyidid}
\title{Learn a treatment rule}
\description{
Learns who should get the treatment, so that recurrent events fall and survival does not.
}
\usage{
idid(formula, data, t = NULL, treatment = "A", treated = NULL, time = "X",
     death = "delta", events = NULL, id = "id", missing = "error",
     outside = "error", method = NULL, reference = NULL, policy = NULL,
     learners = NULL, search = "native", safety = "auto", maximize = FALSE,
     smooth = NULL, cluster = NULL, weights = NULL, folds = 5, seed = 0,
     n_jobs = -1, labels = NULL, unit = NULL, control = NULL,
     propensity = NULL, endpoint = "count", subset = NULL,
     na.action = NULL, trends = NULL, stopped = NULL, updates = NULL,
     arms = NULL)
}
\arguments{
  \item{formula}{\code{outcome ~ covariates | instrument | period}. Leave off the period for a plain instrument, and both for a trial. For survival alone the outcome is \code{Surv(time, status)}, or a \code{Surv} column.}
  \item{data}{A data frame, tibble or data.table with a row per subject.}
  \item{t}{When events and survival are counted: one time or several.}
  \item{treatment, time, id}{Names of the treatment, the follow-up time and the subject. \code{time = NULL} means a plain outcome. \code{time} may be, or name, a \code{Surv(time, died)}, which then gives \code{death} too.}
  \item{treated}{Which value of the treatment counts as treated.}
  \item{arms}{Up to six levels of the treatment to compare, with the comparator first. People on any other are left out, counted and checked. \code{\link{between}} gives any two as an ordinary fit.}
  \item{death}{The column that marks death, or a condition such as \code{~ status == 2}. \code{NULL} means that nobody died.}
  \item{events}{A data frame with a row per event: the id and \code{time}.}
  \item{missing}{\code{"error"}, \code{"drop"} or \code{"indicate"}.}
  \item{outside}{\code{"drop"} leaves out the events of people who are not in \code{data}.}
  \item{method}{\code{"aipw"}, \code{"aipw2"}, \code{"ipw1"}, \code{"ipw2"} or \code{"no_iv"}. By default \code{"aipw2"} with the default learners and event times, and otherwise \code{"aipw"}.}
  \item{reference}{The rule to improve on: 0, 1, a column's name, a vector, a function of the data, a fit or \code{\link{Behavioural}()}; with \code{arms}, also one of them.}
  \item{policy}{The rule's own terms, as \code{~ age + cfi}.}
  \item{learners}{\code{"auto"}, \code{"parametric"}, \code{"reference"} or \code{Learners()}.}
  \item{search}{\code{"native"}, \code{"tree"}, \code{"points"}, \code{"rgenoud"}, or their settings. A card of points is in \code{fit$rule$card} and \code{fit$rule$threshold}.}
  \item{safety}{A level such as 0.95, at which a rule must be shown, held out, to keep survival. \code{NULL} is the paper's constraint, and \code{"auto"} leaves it to the learners.}
  \item{maximize}{Whether more of a plain outcome is better, or the event of a \code{Surv} is good, so that sooner is better.}
  \item{smooth}{Whether to search on smoothed scores, which usually finds a better rule. By default it does with the default learners.}
  \item{cluster, weights}{Names of a column of clusters, and of one of sampling weights.}
  \item{folds}{The number of folds, or a column's name.}
  \item{seed}{It gives the same numbers as in Python. \code{set.seed} plays no part.}
  \item{n_jobs}{The number of cores; -1 for all.}
  \item{labels, unit}{Your words for columns, as \code{c(N = "hospital stays")}, and for the unit of time.}
  \item{endpoint}{What the rule should lower: \code{"count"}, \code{"area"}, \code{"time_lost"}, \code{"rate"}, \code{\link{Weighted}()} or \code{DaysLost()}.}
  \item{trends}{Whether groups and periods add to the untreated mean, \code{"additive"}, or multiply it, \code{"ratio"}. Unset, the fit is additive, and gives no advice that would not also hold for ratios.}
  \item{stopped}{A column with the time at which each person left the treatment that they started, \code{NA} if never. Effects are then those had all stayed on it; \code{\link{as_started}} gives the others.}
  \item{updates}{A data frame of the id, \code{time} and covariates measured during follow-up, for the models of stopping and dropout.}
  \item{propensity}{In a trial, the known chance of treatment: a number, a vector or a column's name. With \code{arms}, a number or a column's name for each, in their order or named, as in \code{c(a = 0.5, b = 0.25, c = 0.25)}. The reference is then by default 0, or the comparator.}
  \item{control}{\code{Control()}, or a list of its arguments.}
  \item{subset}{The rows to use, as in \code{\link[stats]{lm}}: such as \code{age >= 65}. The events of the others are left out too.}
  \item{na.action}{\code{na.omit} and \code{na.exclude} are \code{missing = "drop"}, and \code{na.fail} is \code{missing = "error"}.}
}
\details{
A column's name may be bare, and \code{cluster(site)} in the formula is \code{cluster = site}.
An argument that names a column also takes a vector with a value for each row, such as \code{weights = d$w}.
A call such as \code{Surv(X, delta)} or \code{status == 2} is read in the data first.

Terms can use R's formula operators, arithmetic and conditions, \code{I}, \code{factor}, \code{relevel}, \code{poly},
\code{bs}, \code{ns}, \code{scale}, \code{ifelse}, \code{pmin}, \code{pmax}, \code{log} and the like, and constants from the
workspace. \code{columns("dx_*")} names many codes. Anything else is refused by name. Every factor, ordered or not,
gets treatment contrasts, and a missing value is an error unless \code{missing} says otherwise.

Bad input signals a condition of class \code{pyidid_input_error}, and concerns one of class \code{pyidid_warning}.
Their messages write arguments as Python does: read \code{None} as \code{NULL}, and \code{fit.values()} as
\code{values(fit)}.
}
\value{
A fit: see \code{\link{pyidid_fit}} and \code{\link{subgroups}}.
}
\examples{
if (pyidid_available()) {
  cohort <- simulate_cohort("revised", 1000)
  fit <- idid(N ~ W1 + W2 | Z | L, cohort$data, learners = "parametric")
  print(fit)
  idid(N ~ W1 + I(W2^2) | Z | L, cohort$data, t = 4, folds = 3, learners = "parametric")
}
}
