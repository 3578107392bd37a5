# Fits BART and grf to some studies of public_export.R: Rscript public_peers.R FOLDER/acic2016 [STEP]
#
# It takes every STEP-th study, and writes beside it each person's effect and the average effects.

arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
step <- if (length(arguments) > 1) as.integer(arguments[2]) else 1L
x <- model.matrix(~ . - 1, read.csv(file.path(folder, "x.csv"), stringsAsFactors = TRUE))

# One model of the outcome, with the treatment and a fitted propensity among its columns.
bart <- function(z, y) {
  chance <- colMeans(pnorm(dbarts::bart(x, z, ntree = 50, ndpost = 200, verbose = FALSE)$yhat.train))
  fit <- dbarts::bart(
    cbind(x, chance, z), y, cbind(x, chance, z = 1 - z),
    ndpost = 500, nskip = 500, verbose = FALSE
  )
  draws <- t(fit$yhat.train - fit$yhat.test) * (2 * z - 1)
  ends <- quantile(colMeans(draws), c(0.025, 0.975), names = FALSE)
  data.frame(
    effect = rowMeans(draws), all = mean(draws), treated = mean(draws[z == 1, ]),
    lower = ends[1], upper = ends[2]
  )
}

grf <- function(z, y) {
  forest <- grf::causal_forest(x, y, z, num.trees = 500, num.threads = 1, seed = 1)
  all <- grf::average_treatment_effect(forest)
  data.frame(
    effect = predict(forest)$predictions, all = all[[1]],
    treated = grf::average_treatment_effect(forest, target.sample = "treated")[[1]],
    lower = all[[1]] - 1.96 * all[[2]], upper = all[[1]] + 1.96 * all[[2]]
  )
}

paths <- Sys.glob(file.path(folder, "study_*.csv"))
for (path in paths[seq(1, length(paths), step)]) {
  rows <- read.csv(path)
  for (peer in c("bart", "grf")) {
    set.seed(1)
    seconds <- system.time(found <- get(peer)(rows$z, rows$y))[["user.self"]]
    name <- sub("study", peer, basename(path))
    write.csv(cbind(found, seconds), file.path(folder, name), row.names = FALSE)
  }
}
