# jaxassess from R. Sourcing this file gives the package as a value:
#
#   ja <- source(file.path(reticulate::import("jaxassess")$`__path__`[[1]], "bridge.R"))$value
#
# Reticulate alone drops a matrix's dimnames, and its older versions cannot carry arrays or data frames
# under NumPy 2. Here everything crosses as plain lists; api/r.py is the other half.
local({
  python <- reticulate::import("jaxassess.api.r")

  # Reticulate would pass a vector of one as a scalar, and an integer NA as a number.
  cells <- function(x) {
    if (is.factor(x) || inherits(x, c("Date", "POSIXt"))) x <- as.character(x)
    if (!is.character(x) && anyNA(x)) x <- as.numeric(x)
    as.list(as.vector(x))
  }

  labelled <- function(kind, values, rows, row_name, columns = NULL) {
    row_name <- if (is.null(row_name)) "" else row_name
    list(kind = kind, values = values, rows = as.list(rows), row_name = row_name, columns = as.list(columns))
  }

  from_matrix <- function(x) {
    labels <- dimnames(x)
    if (prod(dim(x)[-(1:2)]) > 1) stop("give a matrix: this array has further dimensions.", call. = FALSE)
    x <- matrix(c(x), dim(x)[1], dim(x)[2]) # an FLQuant has four more, each of length 1
    by_row <- function(m) lapply(seq_len(nrow(m)), function(i) cells(m[i, ]))
    named <- vapply(1:2, function(i) any(grepl("[0-9]", labels[[i]])), TRUE)
    if (all(named)) {
      return(labelled("R table", by_row(t(x)), labels[[1]], names(labels)[1], labels[[2]]))
    }
    if (!any(named)) {
      return(by_row(x))
    }
    if (dim(x)[!named] > 1) stop("this matrix has row names or column names alone. Give both.", call. = FALSE)
    labelled("R series", cells(x), labels[[which(named)]], names(labels)[which(named)])
  }

  from_frame <- function(x) {
    # read.csv(row.names = 1) keeps years and ages as integers, as a subset keeps its rows' numbers.
    wide <- length(x) > 1 && all(grepl("^(X|a|age[._]?)?[0-9]", names(x), ignore.case = TRUE))
    if (wide && nrow(x) > 1 && .row_names_info(x) < 0) {
      stop("this data frame's rows have no labels. Add a column year or age, or row names.", call. = FALSE)
    }
    named <- is.character(attr(x, "row.names")) || (wide && .row_names_info(x) > 0)
    rows <- if (named && !"year" %in% tolower(names(x))) rownames(x)
    labelled("R table", unname(lapply(x, cells)), rows, NULL, names(x))
  }

  pack <- function(x) {
    if (inherits(x, "jaxassess")) {
      attr(x, "held")
    } else if (is.data.frame(x)) {
      from_frame(x)
    } else if (length(dim(x)) > 1) {
      from_matrix(x)
    } else if (is.list(x)) {
      lapply(x, pack)
    } else if (is.null(x) || !is.atomic(x)) {
      x
    } else if (is.null(names(x))) {
      if (length(x) == 1) cells(x)[[1]] else cells(x)
    } else if (all(grepl("^[0-9]", names(x)))) { # by year or by age
      labelled("R series", cells(x), names(x), NULL)
    } else {
      stats::setNames(cells(x), names(x))
    }
  }

  unpack <- function(x) {
    held <- x[["held"]]
    switch(x[["kind"]],
      null = NULL,
      vector = {
        values <- as.vector(unlist(x[["values"]]), x[["mode"]])
        values[unlist(x[["missing"]])] <- NA
        if (length(x[["shape"]]) > 1) array(values, unlist(x[["shape"]])) else values
      },
      list = stats::setNames(lapply(x[["items"]], unpack), unlist(x[["names"]])),
      table = list2DF(stats::setNames(lapply(x[["items"]], unpack), unlist(x[["names"]]))),
      object = structure(list(), class = "jaxassess", held = held),
      "function" = structure(function(...) act("call", held, list(...)), class = "jaxassess", held = held)
    )
  }

  act <- function(action, held, arguments) {
    keys <- if (is.null(names(arguments))) rep("", length(arguments)) else names(arguments)
    result <- python$act(action, held, unname(lapply(arguments, pack)), as.list(keys))
    for (text in unlist(result[["warnings"]])) warning(text, call. = FALSE)
    if (!is.null(result[["error"]])) stop(result[["error"]], call. = FALSE)
    unpack(result[["value"]])
  }

  methods <- list(
    `$` = function(x, name) act("member", attr(x, "held"), list(name)),
    `[[` = function(x, name) act("item", attr(x, "held"), list(name)),
    print = function(x, ...) cat(python$shown(attr(x, "held")), "\n")
  )
  for (name in names(methods)) registerS3method(name, "jaxassess", methods[[name]], baseenv())
  completions <- function(x, pattern = "") grep(pattern, python$members(attr(x, "held")), value = TRUE)
  registerS3method(".DollarNames", "jaxassess", completions, asNamespace("utils"))

  unpack(python$package())
})
