# Time one workload of an R package on data.csv in FOLDER. Usage: Rscript peers.R PACKAGE WORKLOAD FOLDER
# The last line printed holds the seconds and the statistics. Status 3 means that the package is missing.
arguments <- commandArgs(trailingOnly = TRUE)
if (!suppressWarnings(suppressMessages(require(arguments[1], character.only = TRUE)))) quit(status = 3)
path <- file.path(arguments[3], "data.csv")
if (arguments[2] == "o2cons") write.csv(o2cons, path, row.names = FALSE)
if (arguments[2] == "InstEval") write.csv(InstEval, path, row.names = FALSE)
if (arguments[2] == "VerbAgg") write.csv(VerbAgg, path, row.names = FALSE)
data <- read.csv(path, stringsAsFactors = TRUE)
responses <- grep("^y", names(data), value = TRUE)
Y <- as.matrix(data[responses])

last_f <- function(formula, method, frame = data) {
  tail(anova(suppressMessages(suppressWarnings(lmer(formula, frame))), ddf = method)[["F value"]], 1)
}
sleep <- function(frame = data) last_f(Reaction ~ Days + (Days | Subject), "Kenward-Roger", frame)
if (arguments[1] == "lmerTest") invisible(sleep(sleepstudy))  # loads what lmerTest needs later

workload <- switch(arguments[2],
  sleep = sleep,
  curves = function() last_f(y ~ arm * time + (time | id), "Satterthwaite"),
  InstEval = function() last_f(y ~ service * dept + (1 | s) + (1 | d), "Satterthwaite", InstEval),
  words = function() last_f(y ~ cond * group + (cond | subject) + (cond | item), "Kenward-Roger"),
  refits = {
    responses <- simulate(lmer(Reaction ~ Days + (Days | Subject), data), 200, seed = 1)
    function() mean(sapply(responses, function(y) sleep(transform(data, Reaction = y))))
  },
  criteria = function() sapply(split(data, data$design), function(frame) {
    formula <- as.formula(as.character(frame$formula[1]))
    tryCatch(REMLcrit(suppressMessages(suppressWarnings(lmer(formula, frame)))), error = function(error) NaN)
  }),
  VerbAgg = function() {
    fit <- glmer(r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item), data, binomial)
    coef(summary(fit))["Anger", 1:2]
  },
  likelihoods = function() sapply(split(data, data$design), function(frame) {
    frame[c("a", "b", "c")] <- lapply(frame[c("a", "b", "c")], factor)
    first <- lapply(frame[1, ], as.character)
    family <- switch(first$family, binomial = binomial(first$link), poisson = poisson(), nbinom2())
    tryCatch(suppressWarnings({
      fit <- glmmTMB(as.formula(first$formula), frame, family)
      c(-fit$fit$objective, sqrt(vcov(fit)$cond["x", "x"]), fit$fit$convergence == 0 && fit$sdr$pdHess)
    }), error = function(error) c(NaN, NaN, 0))
  }),
  wide = function() {
    model <- as.formula(paste0("cbind(", toString(responses), ") ~ g"))
    found <- MANOVA.wide(model, data, iter = 2000, resampling = "paramBS", seed = 1, dec = 10)
    c(found$WTS[1], found$MATS[1], found$resampling)
  },
  o2cons = function() {
    found <- RM(O2 ~ Group * Staphylococci * Time, data, "Subject", no.subf = 2,
                iter = 10000, resampling = "WildBS", seed = 1, dec = 10)
    c(found$WTS[, 1], found$ATS[, 1])
  },
  covariances = function() {
    set.seed(1)
    samples <- lapply(levels(data$g), function(level) t(Y[data$g == level, ]))
    found <- test_covariance(samples, as.vector(table(data$g)), hypothesis = "equal",
                             method = "BT", repetitions = 1000)
    c(found$Teststatistic, found$pvalue)
  },
  pairs = function() {
    set.seed(1)
    all <- glht(lm(y1 ~ g + x, data), mcp(g = "Tukey"))
    tests <- suppressWarnings(summary(all))$test
    c(tests$sigma, tests$pvalues, log(attr(confint(all)$confint, "calpha")))
  },
  ranks = function() {
    rankFD(y1 ~ g * h, data, effect = "unweighted", hypothesis = "H0p")$ANOVA.Type.Statistic[, 1]
  },
  sets = {
    index <- lapply(0:4999, function(set) (set * 37 + 0:49 * 11) %% 20000 + 1)
    expression <- t(Y)
    function() nrow(fry(expression, index, model.matrix(~ x + g, data), contrast = 3))
  },
  dropouts = {
    if (!suppressMessages(require(emmeans))) quit(status = 3)
    function() {
      fit <- mmrm(y ~ baseline + arm * visit + us(visit | id), data,
                  method = "Kenward-Roger", vcov = "Kenward-Roger-Linear")
      with(summary(pairs(emmeans(fit, ~ arm | visit))), c(estimate, log(SE), log(df)))
    }
  },
  robust = function() {
    fit <- if (all(data$y1 %in% 0:1)) glm(y1 ~ g + x, binomial, data, epsilon = 1e-14) else lm(y1 ~ g + x, data)
    found <- Wald_test(fit, constrain_zero(2:3), vcovCR(fit, data$cluster, "CR2"), test = "HTZ")
    c(found$Fstat, found$df_denom, found$p_val)
  },
  survival = function() {
    wald <- function(g) {
      table <- summary(survfit(Surv(time, status) ~ g, data[c("time", "status")]), rmean = 1.5)$table
      diff(table[, "rmean"])^2 / sum(table[, "se(rmean)"]^2)
    }
    set.seed(1)
    observed <- wald(data$g)
    c(observed, mean(replicate(10000, wald(sample(data$g))) >= observed))
  },
  odds = {
    pairs_of <- function() confint(pairs(emmeans(glm(y ~ g, binomial, data), "g")), type = "response")
    invisible(replicate(3, pairs_of()))  # the first calls load and compile
    function() replicate(20, pairs_of()$odds.ratio)[, 1]
  },
  lsd = function() {
    found <- lsd.test(Y, ~g, ~x, data = data[c("g", "x")])
    c(found@F, found@globalP)
  }
)
elapsed <- system.time(values <- workload())[["elapsed"]]
cat("\n", format(c(elapsed, values), digits = 15), "\n")
