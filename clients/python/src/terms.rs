//! A source's terms, from the keyword arguments that `shadowprice.Terms` lists.

use pyo3::{exceptions::PyTypeError, prelude::*, types::PyDict};
use shadowprice::client::{OnExpiry, Source};

use crate::errors;

pub struct Terms {
    pub source: Source,
    /// Its utility is a Python function.
    pub needs_interpreter: bool,
}

const OWN_WAYS: [&str; 4] = ["group", "path", "paths", "route"];

impl Terms {
    /// A key whose value is `None` counts as left out.
    pub fn read(id: String, keys: &Bound<'_, PyDict>) -> PyResult<Self> {
        let given: Vec<(String, _)> = (keys.iter().filter(|(_, value)| !value.is_none()))
            .map(|(key, value)| Ok((key.extract()?, value)))
            .collect::<PyResult<_>>()?;
        let has = |wanted: &str| given.iter().any(|(key, _)| key == wanted);
        if has("weight") && has("utility") {
            return Err(errors::invalid("weight", "cannot be given together with a utility"));
        }
        let mut source =
            if OWN_WAYS.into_iter().any(has) { Source::new(id) } else { Source::standing(id) };
        for (key, value) in &given {
            source = with(source, key, value).map_err(|error| {
                match error.is_instance_of::<PyTypeError>(keys.py()) {
                    true => PyTypeError::new_err(format!(
                        "argument '{key}': {}",
                        error.value(keys.py())
                    )),
                    false => error,
                }
            })?;
        }
        Ok(Self { source, needs_interpreter: has("utility") })
    }
}

fn with(source: Source, key: &str, value: &Bound<'_, PyAny>) -> PyResult<Source> {
    Ok(match key {
        "group" => source.group(value.extract::<String>()?),
        "path" => source.path(value.extract::<Vec<String>>()?),
        "paths" => value.extract::<Vec<Vec<String>>>()?.into_iter().fold(source, Source::path),
        "route" => {
            let (from, to, max_paths): (String, String, u32) = value.extract()?;
            source.route(from, to, max_paths)
        }
        "priority" => source.priority(value.extract()?),
        "uses" => {
            amounts(value)?.into_iter().fold(source, |source, (link, it)| source.uses(link, it))
        }
        "weight" => source.weight(value.extract()?),
        "min_rate" => source.min_rate(value.extract()?),
        "max_rate" => source.max_rate(value.extract()?),
        "on_expiry" => source.on_expiry(match &*value.extract::<String>()? {
            "stop" => OnExpiry::Stop,
            "floor" => OnExpiry::Floor,
            "hold" => OnExpiry::Hold,
            _ => return Err(errors::invalid(key, "must be \"stop\", \"floor\" or \"hold\"")),
        }),
        "utility" if value.is_callable() => {
            let function = value.clone().unbind();
            source.custom_utility(move |rate| marginal(&function, rate))
        }
        "utility" => {
            return Err(PyTypeError::new_err(
                "must be a function from a rate to its marginal utility",
            ));
        }
        _ => return Err(PyTypeError::new_err("there is no such term of a source")),
    })
}

/// Reads any mapping from links to amounts.
pub fn amounts(mapping: &Bound<'_, PyAny>) -> PyResult<Vec<(String, f64)>> {
    match mapping.cast::<PyDict>() {
        Ok(dict) => {
            dict.iter().map(|(link, amount)| Ok((link.extract()?, amount.extract()?))).collect()
        }
        Err(_) => mapping.cast::<pyo3::types::PyMapping>()?.items()?.extract(),
    }
}

/// An exception is shown as one that cannot be raised. It makes the result NaN, which ends the lease.
fn marginal(function: &Py<PyAny>, rate: f64) -> f64 {
    let call = |py: Python<'_>| {
        let function = function.bind(py);
        match function.call1((rate,)).and_then(|slope| slope.extract()) {
            Ok(slope) => slope,
            Err(error) => {
                error.write_unraisable(py, Some(function));
                f64::NAN
            }
        }
    };
    // The other leases must be renewed while this one waits for the interpreter.
    tokio::task::block_in_place(|| Python::try_attach(call)).unwrap_or(f64::NAN)
}
