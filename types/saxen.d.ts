// The part of saxen that is used, since it ships no types.
declare module 'saxen' {
  export function decode(text: string): string;
  export class Parser {
    on(event: 'openTag', listener: (name: string, attributes: () => Record<string, string>) => void): this;
    on(event: 'closeTag', listener: () => void): this;
    on(event: 'text', listener: (text: string) => void): this;
    write(xml: string): this;
    end(): void;
  }
}
