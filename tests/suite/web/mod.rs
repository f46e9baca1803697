//! Tests that each web request gets its own scope, with axum, actix-web, tonic and poem.

mod actix;
mod axum;
mod endings;
mod error_responses;
mod extractors;
mod grpc;
mod layers;
mod poem;
mod response_heads;
mod shutdown;
