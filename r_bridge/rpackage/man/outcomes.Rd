\name{outcomes}
\alias{outcomes}
\alias{negative_controls}
\title{Other outcomes, and negative controls}
\description{
\code{outcomes} gives the effect, and the fitted rule's held-out gain, on each other kind of event. \code{negative_controls} tests for bias with kinds that treatment cannot affect, and calibrates the fit's effect and gain.
}
\usage{
outcomes(fit, events, by, ...)
negative_controls(fit, events, by, ...)
}
\arguments{
  \item{fit}{A fit from \code{\link{idid}}.}
  \item{events}{A data frame with a row per event: the id, \code{time} and the kind.}
  \item{by}{The name of the column of kinds.}
  \item{\dots}{\code{outside}, as in \code{idid}.}
}
\value{
A data frame, or for the controls a list with \code{table}, \code{p_value}, \code{effect} and \code{gain}. Each has a \code{plot} method, and can be given to \code{\link{report}} under the function's name.
}
