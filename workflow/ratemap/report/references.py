"""The works that a methods paragraph may cite, by the words that cite them."""

from collections.abc import Iterable

REFERENCES = {
    "Abrams, Kleinman and Kulldorff 2010": "Abrams AM, Kleinman K, Kulldorff M (2010). Gumbel based p-value "
    "approximations for spatial scan statistics. International Journal of Health Geographics 9:61.",
    "Assunção and Reis 1999": "Assunção RM, Reis EA (1999). A new proposal to adjust Moran's I for population density. "
    "Statistics in Medicine 18:2147-2162.",
    "Banerjee 2016": "Banerjee S (2016). Spatial data analysis. Annual Review of Public Health 37:47-60.",
    "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical "
    "and powerful approach to multiple testing. Journal of the Royal Statistical Society B 57:289-300.",
    "Bernardinelli et al. 1995": "Bernardinelli L, Clayton D, Pascutto C, Montomoli C, Ghislandi M, Songini M (1995). "
    "Bayesian analysis of space-time variation in disease risk. Statistics in Medicine 14:2433-2443.",
    "Besag, York and Mollié 1991": "Besag J, York J, Mollié A (1991). Bayesian image restoration, with two "
    "applications in spatial statistics. Annals of the Institute of Statistical Mathematics 43:1-20.",
    "Brillinger 1989": "Brillinger DR (1989). Mapping aggregate birth data. In Singh AC, Whitridge P (eds), Analysis "
    "of Data in Time: Proceedings of the 1989 International Symposium. Statistics Canada.",
    "Cressie and Hawkins 1980": "Cressie N, Hawkins DM (1980). Robust estimation of the variogram: I. Journal of "
    "the International Association for Mathematical Geology 12:115-125.",
    "Dean, Ugarte and Militino 2001": "Dean CB, Ugarte MD, Militino AF (2001). Detecting interaction between random "
    "region and fixed age effects in disease mapping. Biometrics 57:197-202.",
    "Ersbøll and Ersbøll 2010": "Ersbøll AK, Ersbøll BK (2010). Overcoming trends in irregularly spaced locations by "
    "regional polish \u2013 exemplified by estimation of the range of influence between Salmonella Dublin-seropositive "
    "cattle herds. Epidemiology and Infection, first published online 10 February 2010.",
    "Fay and Feuer 1997": "Fay MP, Feuer EJ (1997). Confidence intervals for directly standardized rates: a method "
    "based on the gamma distribution. Statistics in Medicine 16:791-801.",
    "Fay and Herriot 1979": "Fay RE, Herriot RA (1979). Estimates of income for small places: an application of "
    "James-Stein procedures to census data. Journal of the American Statistical Association 74:269-277.",
    "Gelman, Price and Lin 2000": "Gelman A, Price PN, Lin C (2000). A method for quantifying artefacts in mapping "
    "methods illustrated by application to headbanging. Statistics in Medicine 19:2309-2320.",
    "Hallisey et al. 2017": "Hallisey E, Tai E, Berens A, Wilt G, Peipins L, Lewis B, Graham S, Flanagan B, "
    "Buchanan Lunsford N (2017). Transforming geographic scale: a comparison of combined population and areal "
    "weighting to other interpolation methods. International Journal of Health Geographics 16:29.",
    "Hoffman and Gelman 2014": "Hoffman MD, Gelman A (2014). The No-U-Turn sampler: adaptively setting path lengths "
    "in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15:1593-1623.",
    "Jin, Carlin and Banerjee 2005": "Jin X, Carlin BP, Banerjee S (2005). Generalized hierarchical multivariate CAR "
    "models for areal data. Biometrics 61:950-961.",
    "Knorr-Held 2000": "Knorr-Held L (2000). Bayesian modelling of inseparable space-time variation in disease risk. "
    "Statistics in Medicine 19:2555-2567.",
    "Kulldorff 1997": "Kulldorff M (1997). A spatial scan statistic. Communications in Statistics: Theory and Methods "
    "26:1481-1496.",
    "Kulldorff et al. 1998": "Kulldorff M, Athas WF, Feuer EJ, Miller BA, Key CR (1998). Evaluating cluster alarms: a "
    "space-time scan statistic and brain cancer in Los Alamos, New Mexico. American Journal of Public Health "
    "88:1377-1380.",
    "Leroux, Lei and Breslow 2000": "Leroux BG, Lei X, Breslow N (2000). Estimation of disease rates in small areas: "
    "a new mixed model for spatial dependence. In Halloran ME, Berry D (eds), Statistical Models in Epidemiology, "
    "the Environment, and Clinical Trials, 179-191. Springer.",
    "Mackenbach and Kunst 1997": "Mackenbach JP, Kunst AE (1997). Measuring the magnitude of socio-economic "
    "inequalities in health: an overview of available measures illustrated with two examples from Europe. Social "
    "Science and Medicine 44:757-771.",
    "Marshall 1991": "Marshall RJ (1991). Mapping disease and mortality rates using empirical Bayes estimators. "
    "Applied Statistics 40:283-294.",
    "Minka 2001": "Minka TP (2001). Expectation propagation for approximate Bayesian inference. Proceedings of the "
    "17th Conference on Uncertainty in Artificial Intelligence, 362-369.",
    "Mungiole, Pickle and Simonson 1999": "Mungiole M, Pickle LW, Simonson KH (1999). Application of a weighted "
    "head-banging algorithm to mortality data maps. Statistics in Medicine 18:3201-3209.",
    "Oliveira et al. 2018": "Oliveira FLP, Cançado ALF, de Souza G, Moreira GJP, Kulldorff M (2018). Border analysis "
    "for spatial clusters. International Journal of Health Geographics 17:5.",
    "Riebler et al. 2016": "Riebler A, Sørbye SH, Simpson D, Rue H (2016). An intuitive Bayesian spatial model for "
    "disease mapping that accounts for scaling. Statistical Methods in Medical Research 25:1145-1165.",
    "Rue, Martino and Chopin 2009": "Rue H, Martino S, Chopin N (2009). Approximate Bayesian inference for latent "
    "Gaussian models by using integrated nested Laplace approximations. Journal of the Royal Statistical Society B "
    "71:319-392.",
    "Rushworth, Lee and Mitchell 2014": "Rushworth A, Lee D, Mitchell R (2014). A spatio-temporal model for estimating "
    "the long-term effects of air pollution on respiratory hospital admissions in Greater London. Spatial and "
    "Spatio-temporal Epidemiology 10:29-38.",
    "Tango and Takahashi 2005": "Tango T, Takahashi K (2005). A flexibly shaped spatial scan statistic for detecting "
    "clusters. International Journal of Health Geographics 4:11.",
}


def cited_in(sentences: Iterable[str]) -> list[str]:
    """Return the full reference of each work that the sentences cite, in alphabetical order."""
    text = " ".join(sentences)
    return [reference for citation, reference in REFERENCES.items() if citation in text]
