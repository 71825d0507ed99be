/** The flags that settle what a file leaves ambiguous. */
export interface ReadFlags {
  encoding?: string;
  delimiter?: string;
  decimal?: 'point' | 'comma';
  dateOrder?: 'dmy' | 'mdy';
}

export interface ReadSettings extends ReadFlags {
  /** Told of everything that was guessed, skipped or changed. */
  warn(message: string): void;
}
