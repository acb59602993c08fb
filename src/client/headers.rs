//! The headers that a client adds to every request.

use tonic::codegen::http::{HeaderMap, HeaderValue};

use super::{Error, ErrorKind};
use crate::wire::header;

#[derive(Clone, Debug)]
pub(super) struct Headers {
    authorization: Option<HeaderValue>,
    user: Option<HeaderValue>,
}

impl Headers {
    pub fn new(token: Option<&str>, user: Option<&str>) -> Result<Self, Error> {
        let bearer = token.map(|secret| format!("Bearer {}", secret.trim()).parse());
        let mut authorization: Option<HeaderValue> = bearer
            .transpose()
            .map_err(|_| Error::new(ErrorKind::Invalid, "the token holds a control character"))?;
        authorization.iter_mut().for_each(|value| value.set_sensitive(true));
        Ok(Self { authorization, user: user.and_then(|user| user.parse().ok()) })
    }

    pub fn add_to(&self, headers: &mut HeaderMap) {
        for (name, value) in [("authorization", &self.authorization), (header::USER, &self.user)] {
            value.iter().for_each(|value| _ = headers.insert(name, value.clone()));
        }
    }
}
