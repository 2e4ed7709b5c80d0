\name{pyidid_fit}
\alias{pyidid_fit}
\alias{print.pyidid_fit}
\alias{summary.pyidid_fit}
\alias{coef.pyidid_fit}
\alias{confint.pyidid_fit}
\alias{nobs.pyidid_fit}
\alias{tidy.pyidid_fit}
\alias{glance.pyidid_fit}
\alias{predict.pyidid_fit}
\alias{predict.pyidid_rule}
\alias{plot.pyidid_fit}
\alias{formula.pyidid_fit}
\alias{update.pyidid_fit}
\alias{augment.pyidid_fit}
\alias{augment}
\alias{fitted.pyidid_fit}
\alias{tidy}
\alias{glance}
\title{Print, tidy, predict from and plot a fit}
\description{
\code{coef} gives the rule's coefficients, which have no standard errors. \code{confint} is for the gains and effects.
After \code{readRDS} all of these work but \code{plot} and the smoothed effect, which need the fit to be run again.
}
\usage{
\method{print}{pyidid_fit}(x, ...)
\method{summary}{pyidid_fit}(object, ...)
\method{coef}{pyidid_fit}(object, ...)
\method{confint}{pyidid_fit}(object, parm, level = 0.95, ...)
\method{nobs}{pyidid_fit}(object, ...)
\method{tidy}{pyidid_fit}(x, conf.level = 0.95, ...)
\method{glance}{pyidid_fit}(x, ...)
\method{augment}{pyidid_fit}(x, data = NULL, newdata = NULL, ...)
\method{fitted}{pyidid_fit}(object, ...)
\method{predict}{pyidid_fit}(object, newdata, type = c("decision", "label", "effect"), ...)
\method{predict}{pyidid_rule}(object, newdata, type = c("decision", "label"), ...)
\method{formula}{pyidid_fit}(x, ...)
\method{update}{pyidid_fit}(object, formula., ..., evaluate = TRUE)
\method{plot}{pyidid_fit}(x, y = "rule", ..., kind = y, by = NULL, file = NULL)
}
\arguments{
  \item{x, object}{A fit, or a rule.}
  \item{parm}{Which estimates, by name or position.}
  \item{level, conf.level}{The intervals' level.}
  \item{data}{The data that were fitted. By default they are looked up by their name in the call.}
  \item{newdata}{A data frame with the rule's covariates.}
  \item{type}{0 or 1, the treatment's own labels, or the smoothed effect.}
  \item{y, kind}{Such as \code{"rule"}, \code{"trends"}, \code{"curves"} or \code{"gain"}; with \code{by}, \code{"subgroups"} or \code{"effect_curve"}.}
  \item{by}{A column's name.}
  \item{file}{A PDF, SVG or PNG file to write in place of drawing.}
  \item{formula.}{Changes to the formula, part by part, as in \code{. ~ . + age} or \code{. ~ . | other_instrument}. A part that is left off stays as it was.}
  \item{evaluate}{Whether to fit, or only to return the call.}
  \item{\dots}{For \code{plot}, \code{term}, \code{min_cell}, \code{main}, \code{xlab}, \code{ylab}, \code{xlim} and \code{ylim}. For \code{update}, the arguments of \code{\link{idid}} to change.}
}
\value{
\code{tidy} and \code{glance} give data frames. \code{augment} adds the rule's \code{.decision} and the smoothed
\code{.effect} to the rows, and refuses data whose covariates have changed since the fit. \code{fitted} gives those
decisions. After \code{na.omit} or \code{na.exclude}, \code{predict} gives \code{NA} for a row that lacks a covariate.
\code{fit$effect}, \code{fit$gain} and the other estimates are data frames of one row.

With more than two \code{arms}, \code{predict} gives the treatment's own labels, as a factor where it was one.
\code{coef} is a matrix with a column for each treatment that is ever given, and the lowest score wins. The effects are
named as in \code{effect[b]}, and are against the comparator. \code{glance} has the rule's share for each arm, and the
first stage of the weakest. \code{augment} adds no \code{.effect}: see \code{\link{between}}.
}
\examples{
if (pyidid_available()) {
  cohort <- simulate_cohort("revised", 1000)
  fit <- idid(N ~ W1 + W2 | Z | L, cohort$data, learners = "parametric")
  print(tidy(fit))
  print(confint(fit, level = 0.9))
  print(table(predict(fit, cohort$data)))
  plot(fit, "trends")
}
}
