# The claims steps, on data frames or on tables left where they are.

claims_columns <- c(
  "id", "date", "drug", "quantity", "start", "end", "death", "admitted", "discharged", "index", "code", "provider",
  "year", "treatment", "instrument", "cluster", "by", "supply"
)

claims_step <- function(name, parts = NULL) {
  function(...) {
    frame <- environment()
    codes <- as.list(substitute(list(...)))[-1]
    is_column <- if (is.null(names(codes))) logical(length(codes)) else names(codes) %in% claims_columns
    given <- stats::setNames(vector("list", length(codes)), names(codes))
    given[!is_column] <- lapply(which(!is_column), function(k) eval(call("...elt", k), frame))
    columns <- unlist(lapply(given, column_names))
    given[is_column] <- lapply(which(is_column), function(k) column_or(eval(call("...elt", k), frame), codes[[k]], columns))
    # c(a = 1, b = 2) maps names to values, as a list does. A name that repeats has all its values.
    for (role in intersect(c("drugs", "groups"), names(given))) {
      if (is.null(keys <- names(given[[role]]))) next
      values <- if (is.factor(given[[role]])) as.list(as.character(given[[role]])) else unname(as.list(given[[role]]))
      given[[role]] <- lapply(split(values, factor(keys, unique(keys), exclude = NULL)), function(parts) {
        if (length(parts) == 1) parts[[1]] else do.call(c, lapply(parts, function(part) as.list(unname(part))))
      })
    }
    if (is.atomic(given[["among"]]) && length(given[["among"]]) == 1) given$among <- list(given$among)
    result <- do.call(pyidid_call, c(list(paste0("claims.", name)), given), quote = TRUE)
    if (is.null(parts)) result else stats::setNames(result, parts)
  }
}

column_names <- function(tables) {
  if (is.data.frame(tables) || inherits(tables, "pyidid_table")) return(names(tables))
  if (is.list(tables) && is.null(oldClass(tables))) unlist(lapply(tables, column_names))
}

new_users <- claims_step("new_users")
episodes <- claims_step("episodes")
claims_history <- claims_step("history")
follow_up <- claims_step("follow_up", c("data", "events"))
time_on_drug <- claims_step("time_on_drug")
provider_instrument <- claims_step("provider_instrument")
period_split <- claims_step("period_split")
from_omop <- claims_step("from_omop")
baseline_table <- claims_step("baseline_table")
simulate_dispensings <- claims_step("simulate_dispensings")

compare_rules <- function(formula, data, ..., subset = NULL) {
  given <- c(list(formula = formula, data = data), read_dots(environment(), data, parent.frame()))
  analyse("claims.compare_rules", given, match.call(), substitute(subset), parent.frame())
}

claims_connect <- function(source, schema = NULL, vocabulary = NULL) {
  pyidid_call("claims.connect", source, schema, vocabulary = vocabulary)
}

remote_handle <- function(x) {
  if (!is_live(unclass(x))) refuse("A connection does not outlive its session. Call claims_connect() again.")
  unclass(x)$handle
}

names.pyidid_remote <- function(x) call_python(x, "table_names")
`[[.pyidid_database` <- function(x, name) call_python(x, "__getitem__", list(name))
`$.pyidid_database` <- `[[.pyidid_database`
close.pyidid_database <- function(con, ...) invisible(call_python(con, "close"))
head.pyidid_table <- function(x, n = 6L, ...) call_python(x, "head", list(n))
as.data.frame.pyidid_table <- function(x, ...) call_python(x, "to_pandas")

print.pyidid_remote <- function(x, ...) {
  cat(unclass(x)$text, "\n", sep = "")
  invisible(x)
}
