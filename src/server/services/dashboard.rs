//! The dashboard's files, which are built into the binary.

use axum::{Router, http::header, routing::get};
use prost::Message;
use prost_types::{
    DescriptorProto, FileDescriptorSet,
    field_descriptor_proto::{Label, Type},
};
use serde_json::{Map, Value, json};

/// The page may run no inline script and load nothing from another host. It may call any host, since
/// it turns to the others of the fleet when its own server is gone.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
                      connect-src *; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! assets {
    ($($name:literal),*) => { [$((concat!("/assets/", $name), include_str!(concat!("../../../dashboard/", $name)))),*] };
}

/// Each file is given as its path and its text.
const PAGE: (&str, &str) = ("/", include_str!("../../../dashboard/index.html"));
const ASSETS: &[(&str, &str)] = &assets![
    "charts.js",
    "details.js",
    "dom.js",
    "format.js",
    "groups.js",
    "grpc.js",
    "icon.svg",
    "layout.js",
    "main.js",
    "map.js",
    "patience.js",
    "protobuf.js",
    "shares.js",
    "style.css",
    "tables.js",
    "vendor/LICENSE-uPlot",
    "vendor/uPlot.iife.min.js",
    "vendor/uPlot.min.css"
];

/// `descriptors` is the encoded `FileDescriptorSet` of the protos.
pub(crate) fn routes(descriptors: &[u8]) -> Result<Router, prost::DecodeError> {
    let files =
        ASSETS.iter().chain([&PAGE]).map(|&(path, text)| (path, axum::body::Bytes::from(text)));
    Ok(files.chain([("/assets/schema.json", schema(descriptors)?.into())]).fold(
        Router::new(),
        |router, (path, body)| {
            let kind = match path.rsplit('.').next() {
                Some("/") => "text/html; charset=utf-8",
                Some("js") => "text/javascript; charset=utf-8",
                Some("css") => "text/css; charset=utf-8",
                Some("svg") => "image/svg+xml",
                Some("json") => "application/json",
                _ => "text/plain; charset=utf-8",
            };
            let headers = [
                (header::CONTENT_TYPE, kind),
                (header::CONTENT_SECURITY_POLICY, POLICY),
                (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
                (header::CACHE_CONTROL, "no-cache"),
            ];
            router.route(path, get(async move || (headers, body)))
        },
    ))
}

/// Describes the messages in JSON. The page reads protobuf by this, so it needs no generated code
/// that could fall behind.
fn schema(descriptors: &[u8]) -> Result<String, prost::DecodeError> {
    let mut types = Map::new();
    for file in FileDescriptorSet::decode(descriptors)?.file {
        let scope = DescriptorProto {
            nested_type: file.message_type.clone(),
            enum_type: file.enum_type.clone(),
            ..Default::default()
        };
        describe(&format!(".{}", file.package()), &scope, &mut types);
    }
    Ok(Value::Object(types).to_string())
}

/// Adds the enums and the messages that are declared in `scope`.
fn describe(name: &str, scope: &DescriptorProto, types: &mut Map<String, Value>) {
    for choices in &scope.enum_type {
        let values: Map<_, _> = choices
            .value
            .iter()
            .map(|value| (value.number().to_string(), value.name().into()))
            .collect();
        types.insert(format!("{name}.{}", choices.name()), json!({ "values": values }));
    }
    for message in &scope.nested_type {
        let fields = message.field.iter().map(|field| {
            let is_named = matches!(field.r#type(), Type::Message | Type::Enum);
            let described = json!({
                "name": field.json_name(),
                "type": if is_named { field.type_name() } else { field.r#type().as_str_name() },
                "repeated": field.label() == Label::Repeated,
                "optional": field.oneof_index.is_some(),
            });
            (field.number().to_string(), described)
        });
        let name = format!("{name}.{}", message.name());
        types.insert(name.clone(), json!({ "fields": fields.collect::<Map<_, _>>() }));
        describe(&name, message, types);
    }
}
