# A search whose likelihood is a sum over shares of the data, on the user's future plan.
#
# Each worker gets its shares once, and then only parameters. If the plan sends a request to a
# worker that lacks the shares, or has lost them, all are sent again.

# Fewer rows are not worth a worker.
least_share <- 2000

# For each row of a core's `model`, which of its independent copies of all the terms it has. NULL
# unless those are, for instance, independent times.
independent_copies <- function(model) {
  copies <- unique(lapply(model$rows$designs, function(design) as.numeric(design$copy)))
  linked <- vapply(model$terms, function(term) !is.null(term$time), NA)
  if (length(copies) == 1 && length(copies[[1]]) > 0 && !any(linked)) copies[[1]]
}

# A subgrid field with several copies or times has only the sites that the given rows use, so it
# would differ for a subset of the replicates.
splits_by_replicate <- function(model) {
  layered <- function(term) {
    !(term$definition$space$elements %||% "lumped") == "lumped" &&
      (term$copies > 1 || !is.null(term$time))
  }
  !any(vapply(model$terms, layered, NA))
}

# The `models` of some shares whose likelihoods add up to that of a `model` exactly, and the `rows`
# of each. NULL if there are no workers, or nothing to share out.
exact_shares <- function(model) {
  count <- min(worker_count(), length(model$response) %/% least_share)
  if (count < 2 || length(model$terms) == 0 || length(model$blocks) > 1) {
    return(NULL)
  }
  copy <- independent_copies(model)
  label <- copy %||% if (splits_by_replicate(model)) model$rows$replicate
  # Each share has about as many rows.
  sizes <- tabulate(label %||% 1)
  group <- floor(count * (cumsum(sizes) - sizes / 2) / sum(sizes))[label]
  rows <- unname(split(seq_along(group), group))
  if (length(rows) < 2) {
    return(NULL)
  }
  share <- if (is.null(copy)) replicate_share else copy_share
  list(rows = rows, models = lapply(rows, share, model))
}

replicate_share <- function(at, model) {
  for (term in seq_along(model$terms)) {
    design <- model$rows$designs[[term]]
    model$rows$designs[[term]]$place <- design$place %||% seq_along(model$response)
  }
  take_model_rows(model, at)
}

copy_share <- function(at, model) {
  model <- take_model_rows(model, at)
  for (term in seq_along(model$terms)) {
    copy <- as.integer(factor(model$rows$designs[[term]]$copy))
    model$rows$designs[[term]]$copy <- copy
    model$terms[[term]]$copies <- max(copy)
  }
  model
}

# On a worker: the `key` of the shares that it has, and those `shares`.
kept_shares <- new.env()

start_names <- c("eta", "working")

without_start <- function(answer) answer[!names(answer) %in% start_names]

# The answers of a `group` of shares to a `request`; NULL if this process does not have them.
answer_request <- function(group, request) {
  if (!is.null(group$shares) || is.null(request)) {
    rust("share_end")
    kept_shares$key <- if (!is.null(request)) group$key
    kept_shares$shares <- group$shares
  }
  if (!identical(kept_shares$key, group$key)) {
    return(NULL)
  }
  of_share <- function(number) {
    arguments <- c(kept_shares$shares[[number]], request[names(request) != "call"], number = number)
    found <- do.call(rust, c(request$call, arguments))
    if (request$call != "share_sums") {
      return(found)
    }
    kept_shares$shares[[number]][start_names] <- found[start_names]
    without_start(found)
  }
  numbers <- if (request$call == "share_outline") 1 else seq_along(kept_shares$shares)
  lapply(numbers, function(number) {
    tryCatch(of_share(number),
      fracspde_accuracy_error = function(e) list(failure = conditionMessage(e))
    )
  })
}

# A function that gives the answers of all `shares` to a request. Without one, it frees the workers.
share_asker <- function(shares) {
  key <- basename(tempfile())
  groups <- lapply(share_out(length(shares)), function(at) {
    list(key = paste(key, at[1]), shares = shares[at])
  })
  sent <- FALSE
  function(request = NULL) {
    found <- if (sent || is.null(request)) {
      distribute(lapply(groups, `[`, "key"), answer_request, request = request)
    }
    if (!is.null(request) && (!sent || any(lengths(found) == 0))) {
      found <- distribute(groups, answer_request, request = request)
      sent <<- TRUE
    }
    do.call(c, found)
  }
}

add_answers <- function(one, other) Map(`+`, one, other)

first_failure <- function(answers) Find(function(answer) "failure" %in% names(answer), answers)

# The core's call "fit" on `shares` as exact_shares() gives them.
fit_shares <- function(shares, eta, working, restricted, ...) {
  of_share <- function(model, at) {
    list(model = model, eta = eta[at], working = take_rows(working, at), restricted = restricted)
  }
  ask <- share_asker(Map(of_share, shares$models, shares$rows))
  # After an error the workers may be beyond reach, and the next fit frees them.
  on.exit(answer_request(list(key = ""), NULL))
  first <- shares$models[[1]]
  family <- first$blocks[[1]]$family
  outline <- list(
    terms = first$terms, frequencies = ask(list(call = "share_outline"))[[1]],
    gaussian = family$kind == "gaussian" && is.null(family$limits),
    coefficients = first$coefficients,
    propagates = identical(first$approximation, "ep")
  )
  task <- current_task()
  answers <- list()
  repeat {
    found <- rust("replay", outline = outline, answers = answers, restricted = restricted, ...)
    if (is.null(found$request)) break
    show_progress(task, paste("pass", length(answers) + 1, "over", length(shares$rows), "shares"))
    replies <- ask(found$request)
    if (found$request$call == "share_end") {
      eta <- unlist(lapply(replies, `[[`, "eta"))
      working <- do.call(rbind, lapply(replies, `[[`, "working"))
      replies <- lapply(replies, without_start)
    }
    answers <- c(answers, list(first_failure(replies) %||% Reduce(add_answers, replies)))
  }
  back <- order(unlist(shares$rows))
  if (!outline$gaussian) found[start_names] <- list(eta[back], take_rows(working, back))
  ask()
  found
}
