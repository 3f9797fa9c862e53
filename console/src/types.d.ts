// What the API answers, as far as the console reads it. /api/v1/openapi.json has the whole description.

export type Fields = Record<string, unknown>;

export interface Status {
  version: string;
  now: number;
  prefix: string;
  timezone: string;
  tiles: { url: string; credit: string | null } | null;
  connected: boolean;
  ready: boolean;
  alarms: number;
  link: string;
  rates: number[];
  sources: { name: string; devices: number; messages: number; rejected: number }[];
  firing: number;
  outbox: number;
  dead_letters: number;
}

export interface Rejection {
  time: number;
  source: string;
  topic: string;
  reason: string;
  detail: string;
  payload: string;
}

export interface Runs {
  engine: "jit" | "interpreter" | "timer";
  interpreted_parts: number;
}

export interface Rule extends Runs {
  name: string;
  source: string;
  dialect: string | null;
  when: string | null;
  silent: number | null;
  for: number;
  clear: string | null;
  repeat: number | null;
  emit: string;
  values: Record<string, string>;
  matches: number;
  errors: number;
  firing: number;
  pending?: number;
  failing?: number;
  only: string | null;
  every: number | null;
  clear_for: number;
  latch: boolean;
  unless: string[];
  severity: Severity | null;
  severities: Record<string, string>;
  summary: string | null;
}

export type Severity = "critical" | "error" | "warning" | "info";
export type State = "firing" | "pending" | "failing" | "quiet" | "never_heard";

export interface Listed {
  id: string;
  source: string;
  name: string | null;
  seen: number;
  heard: boolean;
  state: State;
  severity: Severity | null;
  firing: string[];
  pending: string[];
  failing: string[];
}

export interface Devices {
  devices: (Listed & { values?: Fields; ages?: Fields })[];
  total: number;
  next: string | null;
  states: Record<State, number>;
}

export interface Device extends Listed {
  values: { name: string; value: unknown; time: number }[];
  metadata: Fields;
  overlay: Fields | null;
  rules: { name: string; excluded?: boolean; shelved_until?: number }[];
  wrong_clock: boolean;
  members: number | null;
}

export interface Alarm {
  rule: string;
  device: string;
  name?: string;
  source: string;
  severity: Severity;
  since: number;
  summary: string | null;
  state: "firing" | "clearing" | "latched";
  acknowledgement: { time: number; by: string | null; note: string | null } | null;
  suppressed: boolean;
  shelved_until: number | null;
}

export interface Alarms {
  alarms: Alarm[];
  total: number;
  severities: Partial<Record<Severity, number>>;
  unacknowledged: number;
}

export interface LogEntry {
  time: number;
  rule: string;
  device: string;
  source: string;
  event: "raised" | "cleared" | "severity" | "acknowledged" | "shelved" | "unshelved";
  severity: Severity;
  values?: Fields;
  summary?: string;
  suppressed?: boolean;
  by?: string;
  note?: string;
}

export interface Log {
  entries: LogEntry[];
  next: string | null;
}

export interface History {
  messages: (Fields & { timestamp: number })[];
}

export interface Findings {
  events: { payload: { device: string; timestamp: number; result: boolean } | null }[];
  messages: number;
  truncated: boolean;
  stopped_at: number | null;
  absent_fields: string[];
}

export interface Marker {
  id: string;
  source: string;
  name?: string;
  latitude: number;
  longitude: number;
  state: State;
  severity?: Severity;
}

export interface Placed {
  devices: Marker[];
  clusters: { latitude: number; longitude: number; count: number; severity?: Severity }[];
  total: number;
  extent: [number, number, number, number] | null;
}

export interface Geofence {
  properties: { name: unknown; shape: string; priority: number };
  geometry: { type: "Polygon"; coordinates: number[][][] } | { type: "MultiPolygon"; coordinates: number[][][][] };
}

export interface Source {
  name: string;
  topics: string[];
  group_of: string[] | null;
  fields: string[];
  computed_fields: string[];
  stored_fields: string[];
  positions: boolean;
  history: number | null;
  rules: number;
  devices: number;
  messages: number;
  rejected: number;
  late: number;
}

export interface Calculator {
  name: string;
  source: string;
  counters: string[];
  route: string | null;
  created: number;
}

export interface Takes {
  topics: string[];
  source: string | null;
}

export interface Webhook extends Takes {
  name: string;
  hosts: string[];
  waiting: number;
  delivered: number;
  retried: number;
  failed: number;
  last_delivery: number | null;
  last_error: string | null;
  last_error_time: number | null;
}

export interface Setup {
  sources: Source[];
  calculators: Calculator[];
  webhooks: Webhook[];
  routes: (Takes & { to: string; forwarded: number; skipped: number })[];
  geofences: number;
  set_aside: { kind: string; name: string; source: string; since: number }[];
}

export interface Advice {
  source: string | null;
  seen: string;
  fix: string;
}

export interface Place {
  start: number;
  end: number;
}

export interface Shown {
  shown: string;
  failed: boolean;
}

export interface Explanation {
  text: string;
  result: Shown;
  parts: (Place & Shown)[];
}

export interface Why {
  reason: string;
  time: number | null;
  when: Explanation | null;
  clear: Explanation | null;
}

export interface Problem extends Place {
  severity: "error" | "warning";
  message: string;
  help: string | null;
}

export interface Intervals {
  intervals: Interval[];
  next: string | null;
}

export interface Interval {
  source: string;
  device: string;
  name?: string;
  calculator: string;
  active: boolean;
  route: string | null;
  interval: Fields & { begin: number; end: number };
}

export interface Panel {
  device: string | null;
  text: string[];
  codes: number[][];
}

export interface Board {
  name: string;
  each: string | null;
  frames: Panel[];
}

export interface Message {
  source: string;
  device: string;
  time: number;
  data: Fields;
}

export interface Tried {
  problems: Problem[];
  runs: Runs | null;
  results: { message: Message; explanation: Explanation }[];
}

export interface BuiltIn {
  dialect: string;
  name: string;
  signature: string;
  summary: string;
}

export interface Content {
  topic: string;
  payload: string;
}

export interface Outbox {
  queues: {
    name: string;
    depth: number;
    last_error: string | null;
    next_attempt: number | null;
    waiting: (Content & { queued: number })[];
  }[];
  dead_letters: (Content & { id: number; queue: string; failed: number; reason: string; retrying: boolean })[];
  total: number;
  next: number | null;
}

export interface Published {
  topic: string;
  payload: unknown;
}

/** What a page is opened with. `signal` aborts when it is left. */
export interface Visit {
  root: HTMLElement;
  params: URLSearchParams;
  signal: AbortSignal;
}
