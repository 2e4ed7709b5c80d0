\name{Control}
\alias{Control}
\alias{Behavioural}
\alias{Learners}
\alias{NativeSearch}
\alias{PointsSearch}
\alias{Rgenoud}
\alias{TreeSearch}
\title{Settings}
\description{
Values for the arguments \code{control}, \code{reference}, \code{learners} and \code{search} of \code{\link{idid}}.
}
\usage{
Control(...)
Behavioural(...)
Learners(...)
NativeSearch(...)
TreeSearch(...)
PointsSearch(...)
Rgenoud(...)
}
\arguments{
  \item{\dots}{Named arguments of the Python class of the same name. They are checked when the setting is used.}
}
\value{
A setting.
}
\examples{
Control(repeats = 5)
Behavioural(subset = ~ L == 1, terms = ~ W1)
TreeSearch(depth = 1)
}
