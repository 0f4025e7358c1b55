// What the server answers. Names are text, with \xHH for bytes that are not. The root's path is ".".

/**
 * @typedef {object} Pulse
 * @property {string} store
 * @property {string} node
 * @property {boolean} read_only
 * @property {number} cursor
 * @property {number} conflicts
 * @property {{name: string, time: string}[]} snapshots
 */

/**
 * @typedef {object} Row A name in a folder.
 * @property {string} path
 * @property {boolean} folder
 * @property {"live" | "local" | "conflict" | "gone since" | "deleted" | "pruned" | "damaged"} state
 * @property {string} [version]
 * @property {string} [time]
 * @property {string} [node]
 * @property {number} [size]
 */

/**
 * @typedef {object} Version
 * @property {string} op
 * @property {string} path
 * @property {string} version
 * @property {string} node
 * @property {string} time
 * @property {number} size
 * @property {string[]} [parents]
 * @property {boolean} [merged]
 * @property {boolean} [lost]
 * @property {string} [renamed_from]
 * @property {string} [renamed_to]
 */

/** @typedef {"plain" | "crlf" | "escaped"} TextForm */
/** @typedef {Version & {image: boolean, link: boolean, cut: boolean, text?: string, form?: TextForm}} Content */
/** @typedef {{hunks?: string, form?: TextForm, cut?: boolean}} Diff Without hunks, they cannot be compared as text. */
/** @typedef {{path: string, kind: string, versions: Version[]}} Conflict The current side comes first. */

/**
 * @typedef {object} Peer
 * @property {string} name
 * @property {string} protocol
 * @property {boolean} connected
 * @property {boolean} paired
 * @property {boolean} up_to_date
 * @property {boolean} differs
 * @property {number} behind
 * @property {number} incoming
 * @property {string} role
 * @property {?string} address
 * @property {?string} last_error
 * @property {?string} last_seen
 */

/** @typedef {{size: number, used_bytes: number, absent_bytes: number, deduplication_saved_bytes: number, compression_saved_bytes: number}} Sizes */
/** @typedef {{path: string, folder: boolean, deleted: boolean, versions: number, live_stored_bytes: number, history_stored_bytes: number}} Usage */

/**
 * @typedef {object} Answers By the name of the question.
 * @property {Pulse} pulse
 * @property {{rows: Row[], next: ?string, exists: boolean}} folder
 * @property {{rows: Row[], next: ?string}} search
 * @property {{start: number, end: number, bars: {saves: number, deletes: number}[]}} activity
 * @property {{at: ?string}} step
 * @property {{changes: {change: string, path: string, type?: string, renamed_from?: string, for_good?: boolean, settles?: boolean}[], counts: Record<string, number>, for_good: number, basis: string}} restore
 * @property {{versions: Version[], next: ?{from: string, below: string}, current: string, conflict?: boolean, local?: boolean}} history
 * @property {Content} text
 * @property {Diff} diff
 * @property {{rows: Conflict[], next: ?string}} conflicts
 * @property {Conflict & {basis: ?string, ancestor: ?string, draft: ?{text: string, form: TextForm}}} conflict
 * @property {{node: string, is_running: boolean, peers: Peer[], cluster: ?{problems: string[]}}} cluster
 * @property {{lines: Usage[], names: number, live: number, history: number, status: Sizes}} space
 */

/** @typedef {Record<string, string | null | undefined>} Fields Those without a value are left out. */
/** @typedef {(fields: Fields, pulse: Pulse) => Promise<Element>} View */

export {};
