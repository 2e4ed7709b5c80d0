\name{pyidid_setup}
\alias{pyidid_setup}
\alias{pyidid_available}
\title{Find or install the Python package}
\description{
With no arguments it takes the Python that \code{RETICULATE_PYTHON} names, or else looks in \code{r-pyidid} and on the
path. The other functions do that themselves on first use.
}
\usage{
pyidid_setup(python = NULL, source = NULL)
pyidid_available()
}
\arguments{
  \item{python}{The path of a Python that has pyidid; with \code{source}, the Python to build on.}
  \item{source}{The folder, wheel or git URL of pyidid, to install into the virtual environment \code{r-pyidid}.}
}
\value{
The Python's path, invisibly; for \code{pyidid_available}, whether one was found.
}
\examples{
pyidid_available()
\dontrun{pyidid_setup(source = "~/pyidid")}
}
