# Values to and from Python. r_bridge/wire.py is the other side.

bytes <- function(values) writeBin(as.double(values), raw())

# The level that addNA() makes is a category, and goes by the name that R prints.
na_level <- "<NA>"
level_names <- function(levels) ifelse(is.na(levels), na_level, levels)

coded <- function(kind, codes, levels) list(kind = kind, values = bytes(codes), levels = as.list(enc2utf8(levels)))

without_labels <- function(values) {
  plain <- as.vector(unclass(values))
  range <- attr(values, "na_range")
  plain[plain %in% attr(values, "na_values")] <- NA
  if (!is.null(range)) plain[which(plain >= range[1] & plain <= range[2])] <- NA
  plain
}

column_to_python <- function(values, name) {
  if (is.data.frame(values) || NCOL(values) != 1 || is.complex(values) || is.raw(values)) {
    refuse("The column '", name, "' is a matrix, a table or not real numbers. Split it into plain columns.")
  }
  if (inherits(values, "haven_labelled")) values <- without_labels(values)
  if (is.factor(values)) {
    levels <- as.character(level_names(levels(values)))
    return(c(coded("factor", as.integer(values), levels), ordered = is.ordered(values)))
  }
  if (is.character(values)) {
    levels <- unique(as.vector(values[!is.na(values)]))
    return(coded("text", match(values, levels), levels))
  }
  if (inherits(values, "POSIXt")) {
    # The time on the clock, as R prints it, serves where Python does not know the zone.
    clock <- as.POSIXlt(values)
    seconds <- 86400 * as.double(as.Date(clock)) + 3600 * clock$hour + 60 * clock$min + clock$sec
    zone <- c(attr(values, "tzone"), "")[1]
    zone <- if (nzchar(zone)) zone else Sys.getenv("TZ")
    return(list(kind = "date", values = bytes(seconds), instants = bytes(as.POSIXct(values)), zone = zone))
  }
  if (inherits(values, "Date")) return(list(kind = "date", values = bytes(86400 * as.double(values))))
  if (inherits(values, "difftime")) return(list(kind = "duration", values = bytes(as.double(values, units = "secs"))))
  if (inherits(values, "integer64")) return(list(kind = "integer64", values = bytes(unclass(values))))
  if (is.list(values)) {
    flat <- do.call(c, unname(Filter(length, unclass(values))))
    if (is.list(flat)) refuse("The column '", name, "' holds lists of lists. Give a vector of event times a row.")
    flat <- column_to_python(if (is.null(flat)) numeric() else flat, name)
    return(list(kind = "list", lengths = bytes(lengths(values)), values = flat))
  }
  list(kind = typeof(values), values = bytes(values))
}

# As R prints them, a Surv column S is S.time and S.status, with S.start and S.stop for intervals.
plain_columns <- function(values, name) {
  if (!inherits(values, "Surv")) return(stats::setNames(list(values), name))
  stats::setNames(as.list(as.data.frame(unclass(values))), paste0(name, ".", colnames(values)))
}

table_to_python <- function(table) {
  plain <- do.call(c, unname(Map(plain_columns, as.list(table), names(table))))
  list(
    kind = "table", names = as.list(enc2utf8(as.character(names(plain)))),
    columns = unname(Map(column_to_python, plain, names(plain))), attrs = to_python(attr(table, "pyidid"))
  )
}

# `data` tells a formula's columns from its constants, and `row_names` are those of its rows.
to_python <- function(value, data = NULL, row_names = NULL) {
  if (is.null(value) || inherits(value, "python.builtin.object")) return(value)
  if (inherits(value, "pyidid_fit")) return(if (is_live(value)) value$handle else to_python(value$rule))
  if (inherits(value, "pyidid_result")) return(result_to_python(value))
  if (inherits(value, "pyidid_remote")) return(remote_handle(value))
  if (inherits(value, "pyidid_rule")) {
    if (is.null(value$saved)) refuse("This rule exists only with its fit. Run idid() again to get it back.")
    return(list(kind = "rule", text = value$saved))
  }
  if (inherits(value, "pyidid_setting")) {
    options <- conditions_as_text(value$options, data)
    return(list(kind = "setting", name = value$name, options = to_python(options, data, row_names)))
  }
  if (inherits(value, "formula")) return(formula_text(value, data))
  if (is.expression(value)) refuse("An expression() cannot go to Python, which draws the plots too. Give plain text.")
  if (is.data.frame(value)) return(table_to_python(value))
  if (is.function(value)) {
    return(list(kind = "function", call = function(table) answer(value(from_python(table, row_names)))))
  }
  if (is.matrix(value) && ncol(value) > 1) return(list(kind = "matrix", rows = nrow(value), values = bytes(value)))
  if ((is.list(value) && !inherits(value, "POSIXt")) || (is.character(value) && !is.null(names(value)))) {
    value <- as.list(value)
    repeated <- setdiff(names(value)[duplicated(names(value))], "")
    if (length(repeated)) refuse("The name '", repeated[1], "' is given twice. Give it once, with all its values.")
    names <- if (length(names(value))) as.list(names(value))
    return(list(kind = "items", items = unname(lapply(value, to_python, data, row_names)), names = names))
  }
  list(kind = if (length(value) == 1) "scalar" else "vector", value = column_to_python(value, "argument"))
}

column_from_python <- function(sent) {
  values <- readBin(sent$values, "double", length(sent$values) / 8)
  values[is.nan(values)] <- NA
  levels <- as.character(unlist(sent$levels))
  switch(sent$kind,
    logical = as.logical(values),
    integer = if (all(abs(values) <= .Machine$integer.max)) as.integer(values) else values,
    text = levels[values],
    factor = structure(
      as.integer(values), levels = replace(levels, levels == na_level, NA), class = c(if (sent$ordered) "ordered", "factor")
    ),
    instant = .POSIXct(values, sent$zone),
    date = if (all(values %% 86400 == 0, na.rm = TRUE)) .Date(values / 86400) else .POSIXct(values, "UTC"),
    duration = as.difftime(values / 86400, units = "days"),
    values
  )
}

# The user's own names for rows of theirs, unless those are just 1, 2, 3 and so on.
names_of_rows <- function(sent, row_names) {
  if (is.null(sent$rows)) return(NULL)
  rows <- column_from_python(sent$rows)
  if (!is.null(row_names)) row_names[rows] else if (!identical(rows, seq_along(rows))) rows
}

table_from_python <- function(sent, row_names) {
  table <- list2DF(stats::setNames(lapply(sent$columns, column_from_python), unlist(sent$names)))
  row.names(table) <- names_of_rows(sent, row_names)
  # The unit of time and the exclusions so far, which a later fit reads.
  if (length(sent$attrs)) attr(table, "pyidid") <- sent$attrs
  table
}

from_python <- function(sent, row_names = NULL) {
  switch(sent$kind,
    plain = sent$value,
    table = table_from_python(sent, row_names),
    vector = structure(
      column_from_python(sent$value), names = c(unlist(sent$names), names_of_rows(sent, row_names)), dim = unlist(sent$shape),
      dimnames = if (length(sent$dimnames)) lapply(sent$dimnames, unlist)
    ),
    items = stats::setNames(lapply(sent$items, from_python, row_names), unlist(sent$names)),
    rule = structure(
      c(
        list(text = sent$text, saved = sent$saved, categories = unlist(sent$categories)),
        lapply(sent[c("coef", "card", "threshold")], from_python),
        if (length(sent[["arms"]])) list(arms = unlist(sent$arms))
      ),
      class = "pyidid_rule"
    ),
    fit = structure(
      c(
        sent[c("handle", "text", "summary")],
        list(verdict = c(sent$verdict[c("choice", "text", "arm", "personalising_helps")], list(rule = from_python(sent$verdict$rule)))),
        lapply(sent[c("rule", "estimates", "glance")], from_python),
        list(used = if (!is.null(sent$used)) column_from_python(sent$used))
      ),
      class = "pyidid_fit"
    ),
    result = as_result(from_python(sent$value, row_names), sent$text, sent$handle, sent$plots),
    remote = structure(sent[c("handle", "text")], class = c(if (sent$is_table) "pyidid_table" else "pyidid_database", "pyidid_remote")),
    picture = sent
  )
}
