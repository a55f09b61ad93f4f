//! Reads Prometheus's text format.

/// One scrape of a server.
#[derive(Debug)]
pub struct Metrics(pub String);

impl Metrics {
    /// The sum of the series called `name` that have all of `labels`, or `None` if there is none.
    pub fn get(&self, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
        let wanted: Vec<_> = labels.iter().map(|(k, v)| format!("{k}=\"{v}\"")).collect();
        self.0
            .lines()
            .filter_map(|line| {
                let (series, value) = line.rsplit_once(' ')?;
                let parts: Vec<_> = series.split(['{', ',', '}']).collect();
                let matches = parts[0] == name && wanted.iter().all(|w| parts.contains(&&**w));
                matches.then(|| value.parse::<f64>().unwrap())
            })
            .reduce(|a, b| a + b)
    }

    /// Like [`Self::get`], for series that must exist.
    #[track_caller]
    pub fn sum(&self, name: &str, labels: &[(&str, &str)]) -> f64 {
        self.get(name, labels).unwrap_or_else(|| panic!("no {name} {labels:?} in:\n{}", self.0))
    }
}
