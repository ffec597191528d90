//! Headless Chromium, through WebDriver. It can reach nothing but loopback.

use std::process::Command;

use serde_json::{Value, json};

use super::*;

pub struct Browser {
    session: String,
    _driver: Process,
}

impl Browser {
    pub fn start(db: &Db) -> Self {
        let driver = db.spawn(Command::new("chromedriver").arg("--port=0"));
        let port = || {
            Some(driver.out().split_once("successfully on port ")?.1.split_once('.')?.0.to_owned())
        };
        wait_until("chromedriver listens", || port().is_some());
        let mut browser = Self {
            session: format!("http://127.0.0.1:{}/session", port().unwrap()),
            _driver: driver,
        };
        let args = [
            "--headless=new",
            "--no-sandbox",
            "--disable-gpu",
            "--disable-dev-shm-usage",
            "--disable-background-networking",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            "--window-size=1280,500",
        ];
        let wanted =
            json!({"goog:chromeOptions": {"args": args}, "timeouts": {"implicit": 60_000}});
        let session = browser.call("", json!({"capabilities": {"alwaysMatch": wanted}}));
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    fn try_call(&self, path: &str, body: Value) -> Result<Value, Value> {
        let mut response =
            agent().post(format!("{}{path}", self.session)).send(body.to_string()).unwrap();
        let answer: Value =
            serde_json::from_str(&response.body_mut().read_to_string().unwrap()).unwrap();
        if response.status().is_success() { Ok(answer["value"].clone()) } else { Err(answer) }
    }

    #[track_caller]
    fn call(&self, path: &str, body: Value) -> Value {
        self.try_call(path, body).unwrap()
    }

    pub fn open(&self, url: &str) {
        self.call("/url", json!({"url": url}));
    }

    #[track_caller]
    pub fn run(&self, script: &str) -> Value {
        self.call("/execute/sync", json!({"script": script, "args": []}))
    }

    #[track_caller]
    fn find(&self, xpath: &str) -> String {
        let found = self.call("/element", json!({"using": "xpath", "value": xpath}));
        format!(
            "/element/{}",
            found.as_object().unwrap().values().next().unwrap().as_str().unwrap()
        )
    }

    /// A page that refreshes itself may replace the element just after it was found.
    #[track_caller]
    fn act_on(&self, xpath: &str, action: &str, body: Value) {
        wait_until(&format!("{xpath} stays in its page"), || {
            match self.try_call(&format!("{}/{action}", self.find(xpath)), body.clone()) {
                Err(answer) if answer["value"]["error"] == "stale element reference" => false,
                answer => answer.map(|_| true).unwrap(),
            }
        });
    }

    #[track_caller]
    pub fn click(&self, xpath: &str) {
        self.act_on(xpath, "click", json!({}));
    }

    /// Types `text`, and then Enter.
    #[track_caller]
    pub fn enter(&self, xpath: &str, text: &str) {
        self.act_on(xpath, "value", json!({"text": format!("{text}\u{e007}")}));
    }

    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        let read = json!({"script": "return document.readyState == 'complete' && document.body.innerText", "args": []});
        wait_until(&format!("the page says `{text}`"), || {
            self.try_call("/execute/sync", read.clone())
                .is_ok_and(|page| page.to_string().contains(text))
        });
    }

    /// What the console has had: a script's error, a missing file, or a breach of the policy.
    pub fn complaints(&self) -> Value {
        self.call("/se/log", json!({"type": "browser"}))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = agent().delete(&self.session).call();
    }
}
