//! The dashboard's files, which are built into the binary.

use axum::{Router, http::header, routing::get};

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
    "api.js",
    "charts.js",
    "details.js",
    "dom.js",
    "format.js",
    "groups.js",
    "icon.svg",
    "layout.js",
    "main.js",
    "map.js",
    "overrides.js",
    "overview.js",
    "patience.js",
    "polling.js",
    "shares.js",
    "style.css",
    "tables.js",
    "vendor/LICENSE-uPlot",
    "vendor/uPlot.iife.min.js",
    "vendor/uPlot.min.css"
];

pub(crate) fn routes() -> Router {
    ASSETS.iter().chain([&PAGE]).fold(Router::new(), |router, &(path, text)| {
        let kind = match path.rsplit('.').next() {
            Some("/") => "text/html; charset=utf-8",
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/plain; charset=utf-8",
        };
        let headers = [
            (header::CONTENT_TYPE, kind),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::CACHE_CONTROL, "no-cache"),
        ];
        router.route(path, get(async move || (headers, text)))
    })
}
