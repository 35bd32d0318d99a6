# Writes the tables of R that the readers' tests take. See write.py.
m <- rbind(c(1, 0.5, 0), c(0, -2, 1250), c(0.25, 0, 6), c(3, 0, 0))
write.csv(m, "tables/r.csv")
write.csv2(m, "tables/r-semicolons.csv")
write.table(m, "tables/r-table.txt")
write.table(m, "tables/r-unquoted.txt", quote = FALSE)
write.table(m, "tables/r-no-header.csv", sep = ",", col.names = FALSE)
dimnames(m) <- list(c("north", "south sea", "east", "west"), c(2030, 2035, 2040))
write.csv(m, "tables/r-years.csv")
write.table(m, "tables/r-years.txt")
dimnames(m) <- list(101:104, c(0.1, 0.5, 0.9))
write.csv(m, "tables/r-quantiles.csv")

edges <- data.frame(from = c(0, 0, 1, 2, 3), to = c(1, 2, 3, 1, 0))
write.table(edges, "graphs/numbered-r-edges.txt")
a <- matrix(0, 4, 4)
a[as.matrix(edges) + 1] <- 1
write.csv(a, "graphs/numbered-r-matrix.csv")
write.table(a, "graphs/numbered-r-matrix.txt")
