//! The scope layer in a real tonic server, which is called by tonic's client on loopback.

use std::convert::Infallible;
use std::net::Ipv4Addr;
use std::time::Duration;

use axum::http;
use bytes::{Buf, BufMut};
use container::Scope;
use container::axum::ScopeLayer;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream};
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server};
use tonic::{Code, Request, Response, Status};
use tower::service_fn;

use crate::prelude::*;
use crate::support::site::{FAIL_COMMIT, RequestPath, Site};

/// A gRPC codec that sends a string as raw UTF-8, so that the tests need no generated protobuf code.
#[derive(Clone, Copy)]
struct TextCodec;

impl Codec for TextCodec {
    type Encode = String;
    type Decode = String;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for TextCodec {
    type Item = String;
    type Error = Status;

    fn encode(&mut self, text: String, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put_slice(text.as_bytes());
        Ok(())
    }
}

impl Decoder for TextCodec {
    type Item = String;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<String>, Status> {
        Ok(String::from_utf8(buffer.copy_to_bytes(buffer.remaining()).into()).ok())
    }
}

/// Handles a unary call. The response is the call's path, or an error for the message `refuse`.
async fn unary(request: Request<String>) -> Result<Response<String>, Status> {
    match request.get_ref().as_str() {
        "refuse" => Err(Status::already_exists("refused")),
        _ => Ok(Response::new(resolve_path(request.extensions().get().unwrap()))),
    }
}

/// Handles a streaming call by sending the call's path twice, resolved from the scope each time. The
/// request's message selects how the stream ends.
async fn streaming(
    request: Request<String>,
) -> Result<Response<stream::BoxStream<'static, Result<String, Status>>>, Status> {
    let scope: Scope = request.extensions().get().cloned().unwrap();
    let end = match request.get_ref().as_str() {
        "refuse" => return Err(Status::already_exists("refused")),
        "abort" => stream::iter([Err(Status::aborted("aborted"))]).boxed(),
        "hang" => stream::pending().boxed(),
        _ => stream::empty().boxed(),
    };
    let paths = stream::iter(0..2).then(|_| tokio::task::yield_now());
    Ok(Response::new(paths.map(move |()| Ok(resolve_path(&scope))).chain(end).boxed()))
}

fn resolve_path(scope: &Scope) -> String {
    scope.resolve::<RequestPath>().unwrap().0.clone()
}

/// A handwritten gRPC service that routes each call by its path, as generated code would.
#[derive(Clone)]
struct Shop;

impl tonic::server::NamedService for Shop {
    const NAME: &str = "Shop";
}

impl tower::Service<http::Request<tonic::body::Body>> for Shop {
    type Response = http::Response<tonic::body::Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Self::Response, Infallible>>;

    fn poll_ready(
        &mut self,
        _: &mut std::task::Context,
    ) -> std::task::Poll<Result<(), Infallible>> {
        Ok(()).into()
    }

    fn call(&mut self, request: http::Request<tonic::body::Body>) -> Self::Future {
        let mut grpc = tonic::server::Grpc::new(TextCodec);
        // gRPC calls a response "trailers-only" if it has headers but no body.
        let trailers_only = |status: Option<&str>| {
            let mut response = http::Response::builder().header("content-type", "application/grpc");
            if let Some(status) = status {
                response = response.header("grpc-status", status);
            }
            response.body(tonic::body::Body::empty()).unwrap()
        };
        Box::pin(async move {
            Ok(match request.uri().path() {
                "/Shop/Stream" => grpc.server_streaming(service_fn(streaming), request).await,
                "/Shop/Nothing" => trailers_only(Some("0")),
                "/Shop/NoStatus" => trailers_only(None),
                _ => grpc.unary(service_fn(unary), request).await,
            })
        })
    }
}

/// Serves [`Shop`] on loopback behind the given layer, and returns a connected client.
async fn connect(scopes: &ScopeLayer) -> tonic::client::Grpc<Channel> {
    let incoming = TcpIncoming::bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    let address = format!("http://{}", incoming.local_addr().unwrap());
    let server = Server::builder().layer(scopes.clone()).add_service(Shop);
    tokio::spawn(server.serve_with_incoming(incoming));
    tonic::client::Grpc::new(Channel::from_shared(address).unwrap().connect().await.unwrap())
}

/// Creates a request with the given message, optionally marked so that its commit fails.
fn request(message: &str, commit_fails: bool) -> Request<String> {
    let mut request = Request::new(message.to_owned());
    if commit_fails {
        request.metadata_mut().insert(FAIL_COMMIT, "yes".parse().unwrap());
    }
    request
}

#[tokio::test]
async fn a_unary_call_commits_only_with_status_0_and_reports_a_failed_commit() {
    let site = Site::new();
    let mut client = connect(&site.layer()).await;
    for (path, message, commit_fails, expected_reply, outcome) in [
        ("/Shop/Unary", "buy", false, Ok("/Shop/Unary"), "Success"),
        ("/Shop/Unary", "buy", true, Err(Code::Internal), "Success"),
        ("/Shop/Unary", "refuse", false, Err(Code::AlreadyExists), "Failed"),
        ("/Shop/Unary", "refuse", true, Err(Code::AlreadyExists), "Failed"),
        ("/Shop/unprovided", "buy", false, Err(Code::Internal), "Failed"),
        ("/Unknown/Method", "buy", false, Err(Code::Unimplemented), "Failed"),
    ] {
        client.ready().await.unwrap();
        let reply =
            client.unary(request(message, commit_fails), path.parse().unwrap(), TextCodec).await;
        let reply =
            reply.as_ref().map(|response| response.get_ref().as_str()).map_err(Status::code);
        assert_eq!(reply, expected_reply, "{path} {message}");
        assert_eq!(site.log.take(), [outcome], "{path} {message}");
    }
}

#[tokio::test]
async fn a_stream_commits_only_with_status_0_and_ends_with_the_error_of_a_failed_commit() {
    let site = Site::new();
    let mut client = connect(&site.layer()).await;
    for (path, message, commit_fails, expected_messages, expected_code, outcome) in [
        ("/Shop/Stream", "buy", false, 2, Code::Ok, "Success"),
        ("/Shop/Stream", "buy", true, 2, Code::Internal, "Success"),
        ("/Shop/Stream", "refuse", false, 0, Code::AlreadyExists, "Failed"),
        ("/Shop/Stream", "abort", false, 2, Code::Aborted, "Failed"),
        ("/Shop/Stream", "abort", true, 2, Code::Aborted, "Failed"),
        ("/Shop/Nothing", "buy", false, 0, Code::Ok, "Success"),
        ("/Shop/Nothing", "buy", true, 0, Code::Internal, "Success"),
        ("/Shop/NoStatus", "buy", false, 0, Code::Unknown, "Failed"),
    ] {
        let mut messages = 0;
        let call = async {
            client.ready().await.unwrap();
            let request = request(message, commit_fails);
            let reply = client.server_streaming(request, path.parse().unwrap(), TextCodec).await;
            let mut stream = reply?.into_inner();
            while stream.message().await?.is_some() {
                messages += 1;
            }
            Ok(())
        };
        let result: Result<(), Status> = call.await;
        let code = match result {
            Ok(()) => Code::Ok,
            Err(status) => status.code(),
        };
        assert_eq!(messages, expected_messages, "{path} {message}");
        assert_eq!(code, expected_code, "{path} {message}");
        assert_eq!(site.log.take(), [outcome], "{path} {message}");
    }
}

#[tokio::test]
async fn a_client_that_abandons_a_stream_closes_the_scope() {
    let site = Site::new();
    let scopes = site.layer();
    let mut client = connect(&scopes).await;
    client.ready().await.unwrap();
    let path = "/Shop/Stream".parse().unwrap();
    drop(client.server_streaming(request("hang", false), path, TextCodec).await.unwrap());
    tokio::time::timeout(Duration::from_secs(60), scopes.drained()).await.unwrap();
    assert_eq!(site.log.take(), ["Dropped"]);
}

#[tokio::test]
async fn a_call_is_unavailable_after_the_container_is_dropped() {
    let scopes = ScopeLayer::from(build(|_| {}).get::<ScopeFactory>().unwrap());
    let mut client = connect(&scopes).await;
    client.ready().await.unwrap();
    let reply =
        client.unary(request("buy", false), "/Shop/Unary".parse().unwrap(), TextCodec).await;
    let status = reply.unwrap_err();
    assert_eq!(status.code(), Code::Unavailable);
    assert_eq!(status.message(), "Service Unavailable");
}
