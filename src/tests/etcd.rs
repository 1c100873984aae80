//! One real etcd for all the tests, each of which has a key prefix of its own.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Instant;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::support::{MINUTE, MOMENT, SETTINGS, World, settings};
use crate::base::encoding::to_json;
use crate::base::host::{CallError, Reply};

/// A static is never dropped, so a shell ends etcd when this process closes its standard input.
const SUPERVISE: &str = r#"
    folder=$(mktemp -d)
    etcd --data-dir "$folder" --unsafe-no-fsync --heartbeat-interval 10 --election-timeout 100 \
        --listen-client-urls "$1" --advertise-client-urls "$1" --listen-peer-urls "$2" &
    read -r _
    kill $! && wait $!
    rm -rf "$folder"
"#;

static SERVER: LazyLock<Server> = LazyLock::new(Server::start);

struct Server {
    port: u16,
    _supervisor: Child,
}

impl Server {
    fn start() -> Self {
        let version = Command::new("etcd").arg("--version").output();
        version.expect("etcd is not on PATH; `scripts/setup.sh etcd` installs it");
        let free = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let ports = free.map(|listener| listener.local_addr().unwrap().port());
        let supervisor = Command::new("sh")
            .args(["-c", SUPERVISE, "sh"])
            .args(ports.map(|port| format!("http://127.0.0.1:{port}")))
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn();
        let server = Self { port: ports[0], _supervisor: supervisor.unwrap() };
        let started = Instant::now();
        while !server.post("/v3/kv/range", br#"{"key":"AA=="}"#).is_ok_and(|r| r.is_success()) {
            assert!(started.elapsed() < MINUTE, "etcd did not start");
            std::thread::sleep(20 * MOMENT);
        }
        server
    }

    /// In HTTP/1.0, so that the reply is not chunked.
    fn post(&self, path: &str, body: &[u8]) -> std::io::Result<Reply> {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port))?;
        stream.set_read_timeout(Some(MINUTE))?;
        let head = format!("POST {path} HTTP/1.0\r\ncontent-length: {}\r\n\r\n", body.len());
        stream.write_all(&[head.as_bytes(), body].concat())?;
        let mut reply = String::new();
        stream.read_to_string(&mut reply)?;
        let (head, body) = reply.split_once("\r\n\r\n").ok_or(std::io::ErrorKind::InvalidData)?;
        Ok(Reply::new(head.split(' ').nth(1).unwrap().parse().unwrap(), body))
    }
}

/// A part of etcd that no other test uses.
pub struct Prefix(String);

/// A key, without its prefix, as etcd has it.
pub struct Pair {
    pub key: String,
    pub value: Vec<u8>,
    pub lease: Option<String>,
}

impl Prefix {
    pub fn new() -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        Self(format!("/{}/", NEXT.fetch_add(1, Ordering::Relaxed)))
    }

    /// A provider that has the settings `base`, and its store here.
    pub fn world(&self, base: &str) -> World {
        let store = format!("store: {{type: etcd, cluster: etcd, prefix: {}}}", self.0);
        let world = World::of(settings(base, &store));
        world.host.serve("etcd", |_, call| {
            SERVER.post(&call.path, &call.body).or(Err(CallError::Broken))
        });
        world
    }

    pub fn pairs(&self) -> Vec<Pair> {
        let [key, end] = ["", "\x7f"].map(|suffix| STANDARD.encode([&self.0, suffix].concat()));
        let reply = call("/v3/kv/range", &json!({"key": key, "range_end": end}));
        let bytes = |value: &Value| STANDARD.decode(value.as_str().unwrap()).unwrap();
        let pair = |pair: &Value| Pair {
            key: String::from_utf8(bytes(&pair["key"]).split_off(self.0.len())).unwrap(),
            value: bytes(&pair["value"]),
            lease: pair["lease"].as_str().map(str::to_owned),
        };
        reply["kvs"].as_array().into_iter().flatten().map(pair).collect()
    }

    pub fn put<'a>(&self, pairs: impl IntoIterator<Item = (&'a String, Vec<u8>)>) {
        let put = |(key, value): (&String, Vec<u8>)| {
            let key = STANDARD.encode(format!("{}{key}", self.0));
            json!({"request_put": {"key": key, "value": STANDARD.encode(value)}})
        };
        // As many as etcd takes in one transaction.
        for puts in Vec::from_iter(pairs.into_iter().map(put)).chunks(128) {
            call("/v3/kv/txn", &json!({"success": puts}));
        }
    }
}

/// The provider of `settings.yaml`, on etcd.
pub fn world() -> World {
    Prefix::new().world(SETTINGS)
}

pub fn call(path: &str, request: &Value) -> Value {
    let reply = SERVER.post(path, &to_json(request)).unwrap();
    assert!(reply.is_success(), "{}", String::from_utf8_lossy(&reply.body));
    serde_json::from_slice(&reply.body).unwrap()
}
