//! Messages to and from protobuf's standard JSON, by the descriptors of the protos.

use std::sync::LazyLock;

use axum::body::Bytes;
use prost::Message;
use prost_reflect::{
    DescriptorPool, DynamicMessage, MessageDescriptor, MethodDescriptor, SerializeOptions,
};
use serde_path_to_error::{Segment, Track};
use tonic::Status;
use tonic_reflection::pb::{v1, v1alpha};

use crate::{
    model::{Invalid, Step},
    server::blocking::off_the_workers,
    wire::DESCRIPTORS,
};

/// A message of more bytes than this is converted off the async workers.
const LARGE: usize = 64 << 10;

static POOL: LazyLock<DescriptorPool> = LazyLock::new(|| {
    let mut pool = DescriptorPool::new();
    let health = tonic_health::pb::FILE_DESCRIPTOR_SET;
    for files in [DESCRIPTORS, health, v1::FILE_DESCRIPTOR_SET, v1alpha::FILE_DESCRIPTOR_SET] {
        pool.decode_file_descriptor_set(files).expect("the descriptors were made by the build");
    }
    pool
});

pub(super) fn method_at(path: &str) -> Option<MethodDescriptor> {
    let (service, method) = path.strip_prefix('/')?.split_once('/')?;
    POOL.get_service_by_name(service)?.methods().find(|known| known.name() == method)
}

#[derive(Clone, Copy)]
pub(super) enum Codec {
    Proto,
    Json { has_defaults: bool },
}

impl Codec {
    /// Returns a request as protobuf. An unknown key is refused, and no text at all is an empty message.
    pub fn read(self, message: Bytes, kind: &MessageDescriptor) -> Result<Bytes, Status> {
        if matches!(self, Self::Proto) || message.is_empty() {
            return Ok(message);
        }
        off_the_workers(message.len() > LARGE, || {
            let (mut json, mut track) =
                (serde_json::Deserializer::from_slice(&message), Track::new());
            let tracked = serde_path_to_error::Deserializer::new(&mut json, &mut track);
            let read = DynamicMessage::deserialize(kind.clone(), tracked);
            match read.and_then(|read| json.end().map(|()| read)) {
                Ok(read) => Ok(read.encode_to_vec().into()),
                Err(error) => Err(invalid(&error, track).into()),
            }
        })
    }

    /// Takes a reply as protobuf.
    pub fn write(self, message: Bytes, kind: &MessageDescriptor) -> Result<Bytes, Status> {
        let Self::Json { has_defaults } = self else { return Ok(message) };
        let options = SerializeOptions::new().skip_default_fields(!has_defaults);
        off_the_workers(message.len() > LARGE, || {
            let read =
                DynamicMessage::decode(kind.clone(), message).map_err(|it| it.to_string())?;
            let mut json = serde_json::Serializer::new(Vec::new());
            read.serialize_with_options(&mut json, &options).map_err(|it| it.to_string())?;
            Ok(json.into_inner().into())
        })
        .map_err(|cause: String| {
            Status::internal(format!("cannot write the reply as JSON: {cause}"))
        })
    }
}

fn invalid(error: &serde_json::Error, track: Track) -> Invalid {
    let mut invalid = Invalid::new(error.to_string());
    invalid.place.extend(track.path().iter().filter_map(|segment| match segment {
        Segment::Seq { index } => Some(Step::Index(*index)),
        Segment::Map { key } => Some(Step::Key(key.clone())),
        _ => None,
    }));
    // The place of an unknown key is the message around it, and only the text has the key.
    let unknown = invalid
        .reason
        .strip_prefix("unrecognized field name '")
        .and_then(|it| it.rsplit_once('\''));
    let unknown = unknown.map(|(key, _)| Step::Key(key.into()));
    invalid.place.extend(unknown);
    invalid
}
