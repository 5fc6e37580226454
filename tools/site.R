# Builds the web site from the installed package, with the pages of docs/ that the README links to.
# pkgdown and downlit stop if they cannot ask CRAN for links.
if (is.null(tryCatch(readLines("https://cloud.r-project.org", 1), condition = function(e) NULL))) {
  options(pkgdown.internet = FALSE)
  no_packages <- function() data.frame(Package = character(), URL = character())
  utils::assignInNamespace("CRAN_urls", no_packages, "downlit")
}
pkgdown::build_site(install = FALSE, new_process = FALSE, preview = FALSE)

site <- pkgdown::as_pkgdown(".")
dir.create(file.path(site$dst_path, "docs"), showWarnings = FALSE)
for (file in Sys.glob("docs/*.md")) {
  lines <- readLines(file, encoding = "UTF-8")
  body <- system2("pandoc", c("--from=gfm", "--to=html"), input = lines[-1], stdout = TRUE)
  body <- gsub("<table", '<table class="table"', gsub('[.]md(["#])', ".html\\1", body))
  page <- list(pagetitle = sub("^# ", "", lines[1]), body = paste(body, collapse = "\n"))
  pkgdown::render_page(site, "title-body", page, sub("md$", "html", file), depth = 1L)
}
