\name{mean_count}
\alias{mean_count}
\alias{from_intervals}
\alias{placebo}
\alias{simulate_cohort}
\alias{idid_power}
\alias{sample_size}
\alias{pyidid_call}
\title{Prepare, describe and plan a study}
\description{
The Python functions of these names. \code{simulate_cohort} is \code{simulate}, and \code{idid_power} is \code{power}.
}
\usage{
from_intervals(data, ...)
mean_count(data, events, ..., subset = NULL)
placebo(formula, data, ..., subset = NULL)
simulate_cohort(design = "paper", n = 2500, seed = 0)
idid_power(effect, n, ...)
sample_size(effect, power = 0.8, ...)
pyidid_call(.name, ...)
}
\arguments{
  \item{data, events, formula, subset}{As in \code{\link{idid}}; for \code{from_intervals}, start-stop rows.}
  \item{design, seed}{A simulated design's name, and a seed.}
  \item{n}{The number of people.}
  \item{effect, power}{The effect to detect, and the chance of doing so.}
  \item{.name}{Any function of the Python package, such as \code{"claims.new_users"}.}
  \item{\dots}{Arguments of the Python function.}
}
\value{
A number, a data frame, or a list of data frames. \code{from_intervals} gives \code{data} and \code{events}, and with
\code{updates = c("marker")} or \code{updates = TRUE} also \code{updates}, the later values of covariates that change.
It refuses a gap between rows unless it is given \code{gaps = "not_at_risk"} or \code{gaps = "censor"}.
}
\examples{
if (pyidid_available()) {
  cohort <- simulate_cohort("dropout", 500)
  print(mean_count(cohort$data, cohort$events, by = "A", times = 1:3))
  sample_size(-0.2, first_stage = 0.4, sd = 1.5)
}
}
