use std::{collections::HashMap, sync::Arc};

use super::{Id, Invalid, Link, MethodChoice, Router, Source, Within};

pub(crate) const DEFAULT_NETWORK: &str = "default";
pub(crate) const DEFAULT_UNIT: &str = "bit/s";

/// A whole problem, as a network file states it. It is valid, and every source has its paths.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub(crate) struct Network {
    /// What rates are counted in. It is only a label.
    pub unit: Id,
    pub method: MethodChoice,
    pub links: Vec<Link>,
    pub sources: Vec<Arc<Source>>,
}

impl Network {
    /// Validates the parts and routes the sources that name end nodes.
    pub fn new(
        unit: Id,
        method: MethodChoice,
        links: Vec<Link>,
        mut sources: Vec<Source>,
    ) -> Result<Self, Invalid> {
        for (index, link) in links.iter().enumerate() {
            link.validate().item(index).within("links")?;
        }
        let known = index_ids("links", links.iter().map(|link| &link.id))?;
        index_ids("sources", sources.iter().map(|source| &source.id))?;

        let mut router = Router::new(&links);
        for (index, source) in sources.iter_mut().enumerate() {
            source
                .validate()
                .and_then(|()| match source.private {
                    true => {
                        Err(Invalid::at("private", "is only for a source that a client registers"))
                    }
                    false => Ok(()),
                })
                .and_then(|()| router.route(source))
                .and_then(|()| {
                    source.validate_links(|id| known.contains_key(id), links.iter().map(|l| &l.id))
                })
                .item(index)
                .within("sources")?;
        }
        Ok(Self { unit, method, links, sources: sources.into_iter().map(Arc::new).collect() })
    }
}

fn index_ids<'a>(
    list: &str,
    ids: impl ExactSizeIterator<Item = &'a Id>,
) -> Result<HashMap<&'a Id, usize>, Invalid> {
    let mut indices = HashMap::with_capacity(ids.len());
    for (index, id) in ids.enumerate() {
        if let Some(first) = indices.insert(id, index) {
            let reason = format!("{id:?} is a duplicate: {list}[{first}] has the same id");
            return Err(Invalid::at("id", reason)).item(index).within(list);
        }
    }
    Ok(indices)
}
