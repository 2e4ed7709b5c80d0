# The export's files are read from beside the script, wherever it is run from.
script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
folder <- if (length(script) && !file.exists("settings.csv")) dirname(gsub("~+~", " ", script, fixed = TRUE)) else "."
read <- function(name) read.csv(file.path(folder, paste0(name, ".csv")), check.names = FALSE)
numbered <- function(table, prefix) as.matrix(table[grep(paste0("^", prefix, "[0-9]+$"), names(table))])
