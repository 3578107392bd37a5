# Writes the public benchmarks as public_study.py reads them: Rscript public_export.R FOLDER [RUN]
#
# It needs the R packages aciccomp2016 and aciccomp2017. RUN numbers the organisers' replication.
# IHDP is taken from any files ihdp_npci_*.csv that lie in FOLDER.

arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
run <- if (length(arguments) > 1) as.integer(arguments[2]) else 1L

save_table <- function(table, benchmark, name) {
  dir.create(file.path(folder, benchmark), showWarnings = FALSE, recursive = TRUE)
  write.csv(table, file.path(folder, benchmark, paste0(name, ".csv")), row.names = FALSE)
}
save_study <- function(z, y, effect, benchmark, number) {
  save_table(data.frame(z, y, effect), benchmark, sprintf("study_%02d", number))
}

for (path in Sys.glob(file.path(folder, "ihdp_npci_*.csv"))) {
  rows <- read.csv(path, header = FALSE)
  save_table(rows[, -(1:5)], "ihdp", "x")
  save_study(rows$V1, rows$V2, rows$V5 - rows$V4, "ihdp", as.integer(gsub("\\D", "", basename(path))))
}

save_table(aciccomp2017::input_2017, "acic2017", "x")
for (setting in seq_len(nrow(aciccomp2017::parameters_2017))) {
  rows <- aciccomp2017::dgp_2017(setting, run)
  save_study(rows$z, rows$y, rows$alpha, "acic2017", setting)
}

save_table(aciccomp2016::input_2016, "acic2016", "x")
for (setting in seq_len(nrow(aciccomp2016::parameters_2016))) {
  rows <- aciccomp2016::dgp_2016(aciccomp2016::input_2016, setting, run)
  save_study(rows$z, rows$y, rows$mu.1 - rows$mu.0, "acic2016", setting)
}
