//! `telerule webhook`

use std::io::{Write, stdout};
use std::path::PathBuf;

use super::Outcome;
use crate::config::{self, Options};
use crate::daemon::clock;
use crate::daemon::senders::{Exchange, Http, attempt};
use crate::engine::RuleSet;
use crate::engine::forward::{Progress, TrialCall, Verdict, Webhook};
use crate::lang::nearest;
use crate::lang::text::printable;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Make one real call, and print the request and the answer
    Test(Arguments),
}

#[derive(clap::Args)]
pub struct Arguments {
    /// A TOML file, or a folder whose *.toml files are merged
    path: PathBuf,
    /// The webhook's name
    name: String,
    /// The message to call it with, in place of a made-up result of a rule
    #[arg(long, value_name = "JSON")]
    payload: Option<String>,
    /// The message's topic, in place of the webhook's first with its wildcards filled in
    #[arg(long)]
    topic: Option<String>,
}

pub fn run(Action::Test(arguments): Action, options: Options) -> Outcome {
    let config = config::load(&arguments.path, &options)?;
    let webhook = find(&config.rules, &arguments.name)?;
    if let Some(name) = &webhook.unset_variable {
        return Err(format!("nothing was sent, since {name} is not set in the environment").into());
    }
    let trial = TrialCall {
        topic: arguments.topic,
        payload: arguments.payload,
        ..TrialCall::new(clock::now(), fastrand::u64(..))
    };
    let call = trial.to(webhook, &config.rules.prefix);

    let show = |exchange: Exchange| {
        for line in webhook.starred(&describe(exchange)).lines() {
            let _ = writeln!(stdout(), "{}", printable(line));
        }
    };
    super::run::serve(async {
        let attempt = attempt(
            &Http::default(),
            webhook,
            &call,
            &trial.id,
            Progress::default(),
            show,
        )
        .await;
        for fault in &attempt.absent {
            super::say(format_args!(
                "warning: {}, so it was sent as empty text, or as null",
                printable(&fault.to_string())
            ));
        }
        match attempt.verdict {
            Verdict::Proceed => Ok(writeln!(stdout(), "ok: the call was delivered")?),
            Verdict::Retry(reason) => {
                Err(format!("{}; the daemon would try again", printable(&reason)).into())
            }
            Verdict::Fail(reason) => Err(format!(
                "{}; the daemon would make it a dead letter",
                printable(&reason)
            )
            .into()),
        }
    })
}

fn find<'a>(rules: &'a RuleSet, name: &str) -> Result<&'a Webhook, String> {
    let webhooks = &rules.forwards.webhooks;
    let found = webhooks.iter().find(|webhook| webhook.name == name);
    found.map(|webhook| &**webhook).ok_or_else(|| {
        let names: Vec<_> = webhooks
            .iter()
            .map(|webhook| webhook.name.as_str())
            .collect();
        match nearest(name, names.iter().copied()) {
            Some(near) => format!("there is no webhook `{name}`; did you mean `{near}`?"),
            None if names.is_empty() => "the configuration has no webhook".into(),
            None => format!(
                "there is no webhook `{name}`; there are {}",
                names.join(", ")
            ),
        }
    })
}

fn describe(exchange: Exchange) -> String {
    match exchange {
        Exchange::Request(request) => {
            let headers: String = request
                .headers
                .iter()
                .map(|(name, value)| format!("{name}: {value}\n"))
                .collect();
            format!(
                "{} {}\n{headers}\n{}\n\n",
                request.method,
                request.url,
                String::from_utf8_lossy(&request.body)
            )
        }
        Exchange::Answer(answer) => format!(
            "answered {}\n{}\n\n",
            answer.status,
            String::from_utf8_lossy(&answer.body)
        ),
    }
}
