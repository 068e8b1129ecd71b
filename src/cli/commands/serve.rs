//! `grantry serve`: starts the server, and shuts it down on SIGTERM or SIGINT.

use std::{net::SocketAddr, path::PathBuf, process::ExitCode, time::Duration};

use clap::Args;
use tokio::{
    net::{TcpListener, TcpSocket},
    signal::unix::{Signal, SignalKind, signal},
};

use crate::{
    cli::{
        CommandResult,
        arguments::{DEFAULT_CONFIG, StorageArguments},
        database::ConfiguredDatabase,
        git_source::{exit_on_signal, parse_time},
        output::{CliError, print_line, shell::quote},
    },
    config::{ConfigLoader, ConfigTree, ListenAddress, LoadOptions},
    git::LocalRepository,
    http::{self, Listeners, Tls},
    jobs,
    model::{AuthMethod, Issuer, grant_type},
    oauth::Engine,
    reconcile::{self, GitStart, Reloader, StartupOptions, load_when_settled},
    store::DatabaseLocation,
    telemetry::{Actor, LogControl, stop_traces},
};

/// How many connections may wait to be accepted.
const BACKLOG: u32 = 4096;

/// The flags of `grantry serve`.
#[derive(Args)]
pub struct ServeArguments {
    #[command(flatten)]
    storage: StorageArguments,
    /// How long to wait between two fetches from the Git repository
    #[arg(long, value_name = "TIME", env = "GRANTRY_GIT_INTERVAL", default_value = "30s", value_parser = parse_time)]
    git_interval: Duration,
    /// The address and port to listen on [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR")]
    listen: Option<ListenAddress>,
    /// The server's public URL [default: the listen address, if that is on loopback]
    #[arg(long, value_name = "URL")]
    issuer: Option<Issuer>,
}

pub async fn run(arguments: ServeArguments) -> CommandResult {
    // Handle SIGHUP first, because by default it ends the process.
    let hangup = listen_for(SignalKind::hangup())?;
    let mut jobs = jobs::start_before_loading();
    let mut load_options = arguments.storage.load_options_as_given();
    load_options.flags.listen = arguments.listen;
    load_options.flags.issuer = arguments.issuer;
    let mut files = load_options.clone();
    let checkout = arguments.storage.git.open(&mut files)?;
    let repository = checkout.as_ref().map(|checkout| checkout.repository().clone());
    let early_exit = repository.clone().map(exit_on_signal).transpose()?;
    let mut loader = ConfigLoader::new(files);
    let (tree, git) = match checkout {
        None => (load(&mut loader).await, None),
        Some(checkout) => {
            let start = GitStart {
                checkout,
                loader: &mut loader,
                signers_file: arguments.storage.git.git_signers,
                interval: arguments.git_interval,
                find_database: |settings| Ok(ConfiguredDatabase::resolve(settings)?.location),
            };
            start.load().await.map(|(tree, follower)| (tree, Some(follower)))?
        }
    };
    let Some(settings) = tree.server.clone() else { return Err(CliError::Config(tree.diagnostics)) };
    let log = LogControl::install(settings.log);
    let database =
        ConfiguredDatabase::resolve(&settings).map_err(|violation| tree.server_diagnostic(violation))?;
    // A broken config is tolerated only if there may be a stored revision to serve instead.
    if tree.diagnostics.has_platform_errors() && is_new_database(&database) {
        return Err(CliError::Config(tree.diagnostics));
    }
    let tls = settings
        .tls
        .as_ref()
        .map(Tls::load)
        .transpose()
        .map_err(|violation| tree.server_diagnostic(violation))?;
    let scheme = settings.scheme();
    let (main, address) = open_listener(settings.listen)?;
    let management = settings.management.listen.map(open_listener).transpose()?;
    // A config without an issuer has an error that says so.
    let Some(issuer) = settings.issuer_on_port(address.port()) else {
        return Err(CliError::Config(tree.diagnostics));
    };

    // This replica's name, in the audit trail and for the other replicas.
    let name = format!("{}/{address}", rustix::system::uname().nodename().to_string_lossy());
    let services = database.open_and_migrate(&Actor::of_server(&name)).await?;
    let start = StartupOptions {
        loader,
        git,
        settings,
        issuer: issuer.clone(),
        services: services.clone(),
        log,
        name,
    };
    let reloader = Reloader::start(tree, start).await?;
    let live = reloader.live.clone();
    let watching = reconcile::watch(reloader, hangup);
    jobs::start(&mut jobs, &live);
    let mut terminate = listen_for(SignalKind::terminate())?;
    let mut interrupt = listen_for(SignalKind::interrupt())?;
    if let Some(task) = early_exit {
        task.abort();
    }

    let example =
        example_curl_command(&live.engine(), &load_options, repository.as_deref()).unwrap_or_default();
    let management_line = management
        .as_ref()
        .map(|(_, address)| format!("\nManagement API: {scheme}://{address}"))
        .unwrap_or_default();
    print_line(format_args!(
        "Grantry is listening on {scheme}://{address}\nIssuer: {}{management_line}{example}",
        issuer.as_str()
    ))?;

    let stop = async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        tracing::info!("stopping");
    };
    let listeners = Listeners { main, management: management.map(|(listener, _)| listener), tls };
    // The accept loop runs as a task, so that it is scheduled fairly with the requests. On this thread, a
    // flood of connections would fill the runtime's global queue, through which SQLite's and the plugins'
    // threads wake requests.
    let serving = tokio::spawn(http::serve(listeners, live.clone(), stop));
    serving.await.map_err(|cause| CliError::Other(format!("the listener crashed: {cause}")))?;

    drop(watching);
    if let Some(repository) = repository {
        repository.stop_fetching();
    }
    jobs.shutdown().await;
    live.heartbeat.update_report(|report| report.stopped = true);
    // Neither of these last writes matters enough to wait for an unreachable database.
    let last_writes = async {
        let _ = live.heartbeat.send(&live.engine()).await;
        let _ = services.store.flush_buffers(services.clock.now()).await;
    };
    let _ = tokio::time::timeout(Duration::from_secs(2), last_writes).await;
    stop_traces().await;
    services.store.close().await;
    Ok(ExitCode::SUCCESS)
}

/// Loads the config once its files are completely written. With a new database it does not also wait for them
/// to stop changing, since applying a partial config can then remove nothing.
async fn load(loader: &mut ConfigLoader) -> ConfigTree {
    let must_settle = |tree: &ConfigTree| {
        let database = tree.server.as_ref().and_then(|settings| ConfiguredDatabase::resolve(settings).ok());
        !database.is_some_and(|database| is_new_database(&database))
    };
    load_when_settled(loader, must_settle).await
}

fn is_new_database(database: &ConfiguredDatabase) -> bool {
    matches!(&database.location, DatabaseLocation::Sqlite(file) if !file.exists())
}

fn listen_for(kind: SignalKind) -> Result<Signal, CliError> {
    signal(kind).map_err(|cause| CliError::Other(format!("cannot listen for signals: {cause}")))
}

fn open_listener(listen: ListenAddress) -> Result<(TcpListener, SocketAddr), CliError> {
    let opened = bind(listen).and_then(|listener| listener.local_addr().map(|address| (listener, address)));
    opened.map_err(|cause| {
        CliError::Other(format!("cannot listen on {listen}: {cause}; choose another address"))
    })
}

fn bind(ListenAddress { address, .. }: ListenAddress) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// A `curl` command that the operator can paste: a token request if a suitable client exists, or else a
/// request for the discovery document. It contains no secret, and runs `secret show` to get one.
fn example_curl_command(
    engine: &Engine,
    load_options: &LoadOptions,
    repository: Option<&LocalRepository>,
) -> Option<String> {
    // The example uses HTTP Basic, and puts the client id into a shell command without quoting or encoding it.
    let usable = engine.registry.clients().filter(|client| {
        client.grant_types.contains(grant_type::CLIENT_CREDENTIALS)
            && client.credentials.latest_generated().is_some()
            && client.disabled_reason(engine.services.clock.now()).is_none()
            && client.token_endpoint_auth_method != Some(AuthMethod::ClientSecretPost)
            && client.client_id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
            && !client.client_id.starts_with('-')
    });
    let Some(id) = usable.map(|client| &client.client_id).min() else {
        return Some(format!(
            "\n\nTry it:\n\n  curl {}\n",
            quote(&engine.issuer().url("/.well-known/openid-configuration"))
        ));
    };
    let path = |path: &PathBuf| quote(&path.to_string_lossy());
    let mut show = format!("{} secret show client {id}", path(&std::env::args_os().next()?.into()));
    // The URL is shown without its credential, which a command that does not fetch has no use for.
    if let Some(repository) = repository {
        show += &format!(" --git {}", quote(&repository.remote.url.to_string()));
    }
    if load_options.roots != [PathBuf::from(DEFAULT_CONFIG)] {
        show.extend(load_options.roots.iter().map(|root| format!(" --config {}", path(root))));
    }
    if let Some(folder) = &load_options.flags.data_dir {
        show += &format!(" --data-dir {}", path(folder));
    }
    // The URL may contain a password, so it is not printed.
    if load_options.flags.database.is_some() {
        show += " --database \"$DATABASE_URL\"";
    }
    let url = quote(&engine.issuer().url("/token"));
    Some(format!("\n\nTry it:\n\n  curl -u \"{id}:$({show})\" -d grant_type=client_credentials {url}\n"))
}
